"""Small chains of periods."""

import json

from runbridge import Study
from studies import study_file

PERIODS = ["2025 Q4", "2026 Q1", "2026 Q2", "2026 Q3", "2026 Q4"]
VALUES = {"a": [1, 5, 2, 8, 3], "b": [2, 4, 7, 1, 6], "c": [3, 7, 9, 4, 5]}


def at(period, values=VALUES):
    return {name: figures[period] for name, figures in values.items()}


def chain_file(folder, count=3, values=VALUES, top="", **others):
    """The first `count` periods, through the model of studies.py."""
    lines = [f"{name} = {{ values = {figures[:count]} }}" for name, figures in values.items()]
    top = f"periods = {json.dumps(PERIODS[:count])}\n{top}"
    return study_file(folder, top=top, inputs="\n".join(["[inputs]", *lines]), **others)


def chain_result(forecast, values, method="exact", options=None, settings=None, **fields):
    """`values` gives each input a list, or all its settings."""
    inputs = {n: v if isinstance(v, dict) else {"values": v} for n, v in values.items()}
    count = max(len(one.get("values", ())) for one in inputs.values())
    study = Study(
        periods=[f"P{number}" for number in range(count)],
        forecast=({"python": forecast} if forecast else {}) | (settings or {}),
        inputs=inputs,
        methods={method: options or {}},
        **fields,
    )
    return study.run(executor="inline", progress=False)[method]
