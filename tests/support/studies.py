"""Small studies on disk, and the command line as a user meets it."""

import io
import json
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
from folders import write
from oracles import average_over, valid_orders
from runbridge.orchestrator.cli import main

MODEL = """
    def forecast(a, b, c):
        return a * b * c + max(a, b)
"""
INPUTS = """
    [inputs]
    a = { before = 1, after = 5 }
    b = { before = 2, after = 4 }
    c = { before = 3, after = 7 }
"""
BEFORE, AFTER = {"a": 1, "b": 2, "c": 3}, {"a": 5, "b": 4, "c": 7}


class Printed(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def cli(*words):
    """The command line in this process, which is much quicker than in a new one."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    handlers = {stop: signal.getsignal(stop) for stop in (signal.SIGINT, signal.SIGTERM)}
    try:
        with (
            patch.object(sys, "argv", ["runbridge", *map(str, words)]),
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as ending,
        ):
            main()
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
    return Printed(ending.value.code or 0, *(s.buffer.getvalue().decode() for s in (out, err)))


def run(study, *words):
    return cli("run", study, "--executor", "inline", "--no-report", "--json", *words)


def study_file(folder, forecast="", rest="", top="", model=MODEL, inputs=INPUTS, **files):
    """`forecast` adds to [forecast], `top` comes before any table and `rest` after all."""
    python = "" if "command" in forecast or "manual" in forecast else 'python = "model.py:forecast"'
    text = f"{top}\n[forecast]\n{python}\n{forecast}\n{inputs}\n{rest}\n"
    return write(folder, {"study.toml": text, "model.py": model} | files) / "study.toml"


def forecast(a, b, c):
    return a * b * c + max(a, b)


def by_brute_force(function, before, after, requires=None):
    """Each input's average effect over every valid order."""
    names = list(before)
    table = np.array(
        [
            [function(**{n: (after if mask >> i & 1 else before)[n] for i, n in enumerate(names)})]
            for mask in range(2 ** len(names))
        ]
    )
    needs = [sum(1 << names.index(o) for o in (requires or {}).get(name, ())) for name in names]
    return dict(zip(names, average_over(table, valid_orders(needs))[:, 0], strict=True))


def contributions(printed, place=0):
    return printed.json["results"][place]["contributions"]
