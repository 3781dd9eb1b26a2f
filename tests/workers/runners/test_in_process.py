"""Objects that are handed over from Python reach the forecast as their owner has them."""

import os
import sys
import types
from collections import deque

import numpy as np
import pandas as pd
import pyarrow
import pytest
from folders import python, write
from runbridge import RunError, attribute


class Regime:
    def __init__(self, rate):
        self.rate, self.history = rate, []


CALM, STRESS = Regime(1), Regime(3)
RATES = {CALM: 1, STRESS: 3}


def gap(forecast, before, after, executor="inline", **options):
    sides = {"x": before, "y": 1}, {"x": after, "y": 2}
    return attribute(forecast, *sides, "exact", executor=executor, **options).contributions["x"]


def test_a_constant_is_still_the_very_constant():
    assert gap(lambda x, y: RATES[x] * y, CALM, STRESS) == 3


def test_a_table_keeps_its_attributes_and_a_mapping_may_be_read_only():
    tables = [pd.DataFrame({"a": [1.0]}) for _ in range(2)]
    for table, rate in zip(tables, (1, 3), strict=True):
        table.rate = rate
    assert gap(lambda x, y: x.rate * y, *tables) == 3
    assert gap(lambda x, y: x["r"] * y, *(types.MappingProxyType({"r": r}) for r in (1, 3))) == 3


@pytest.mark.parametrize(
    ("make", "spoil"),
    [
        (lambda r: [r], lambda x: x.pop()),
        (lambda r: {"r": [r]}, lambda x: x["r"].pop()),
        (lambda r: (deque([r]),), lambda x: x[0].pop()),
        (lambda r: {r}, lambda x: x.pop()),
        (lambda r: np.array([r / 2]), lambda x: np.multiply(x, 2, out=x)[0]),
        (lambda r: pd.DataFrame({"r": [r]}), lambda x: x.pop("r").iloc[0]),
        (lambda r: pd.DataFrame({"r": [[r]]}), lambda x: x.r[0].pop()),
        (Regime, lambda x: x.history.append(1) or len(x.history) * vars(x).pop("rate")),
    ],
)
def test_what_a_run_does_to_its_inputs_is_undone(make, spoil):
    before, after = make(1), make(3)
    assert gap(lambda x, y: spoil(x) * y, before, after) == 3
    assert (spoil(before), spoil(after)) == (1, 3)


def test_what_one_run_would_use_up_is_refused_by_name():
    with pytest.raises(RunError, match="x holds a generator"):
        gap(lambda x, y: next(x) * y, (r for r in [1]), (r for r in [3]))


def test_the_callers_functions_are_left_as_they_were(tmp_path):
    before = os.stat, os.lstat, os.access, sys.meta_path[:], sys.stdout
    gap(lambda x, y: x * y, 1, 3, store=tmp_path / "store.db", version="1")
    assert (os.stat, os.lstat, os.access, sys.meta_path, sys.stdout) == before


SCRIPT = """
    import model, runbridge
    model.forecast(1)
    result = runbridge.attribute(model.forecast, {"x": 0}, {"x": 1}, executor="inline", store="s")
    print(result.gap, result.runs.executed)
"""
READ_EARLIER = {
    "settings": (
        "import os\nos.environ.update([open('.env').read().split('=')])\n"
        "def forecast(x): return x * float(os.environ['RATE'])",
        ".env",
        "RATE={}",
    ),
    "a pickle's class": (
        "import pickle\ndef forecast(x): return x * pickle.loads(b'ccard\\nCard\\n)\\x81.').rate",
        "card.py",
        "class Card: rate = {}",
    ),
}


@pytest.mark.parametrize("kind", READ_EARLIER)
def test_an_edit_counts_in_what_was_read_before_the_study_began(tmp_path, kind):
    model, file, text = READ_EARLIER[kind]
    for rate, printed in ((2, "2.0 2"), (7, "7.0 2"), (2, "2.0 0")):
        write(tmp_path, {"main.py": SCRIPT, "model.py": model, file: text.format(rate)})
        assert python("-B", "main.py", cwd=tmp_path) == printed


def with_an_optional_file(x, y):
    try:
        return x * y * float(pyarrow.memory_map("overlay.txt").read())
    except FileNotFoundError:
        return x * y


def test_a_file_that_compiled_code_missed_counts_when_it_appears(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert gap(with_an_optional_file, 1, 3, store="s.db") == 3
    write(tmp_path, {"overlay.txt": "2"})
    assert gap(with_an_optional_file, 1, 3, store="s.db") == 6
