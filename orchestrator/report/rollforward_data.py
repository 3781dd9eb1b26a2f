"""A roll-forward as tables for programs."""

import numpy as np
import pandas as pd

from ...errors import StudyError
from ..audit.movements import FOOTS_WITHIN, TO_CLASS, RollForward
from ..audit.record import Record
from ..study.rollforward.classes import TOTAL

OPENED = "remeasured: "
FOR_WRITE_OFFS, RESIDUAL = "(to the amount written off)", "(residual)"


def rollforward_table(rolled: RollForward | None, method: str | None = None) -> pd.DataFrame:
    """Line by class. With a method, `remeasured` is followed by what it is made of."""
    if rolled is None:
        raise StudyError(
            "The study has no roll-forward. Give [forecast] its `rows`, and add [rollforward] "
            'with the column that classes them, like stage = "stage".'
        )
    lines = {}
    for name, figures in rolled.lines.items():
        lines[name] = figures
        if name == "remeasured" and method in rolled.drivers:
            lines |= {OPENED + part: each for part, each in _parts(rolled, str(method)).items()}
    table = pd.DataFrame.from_dict(lines, orient="index", columns=rolled.classes, dtype=float)
    table[TOTAL] = table.sum(axis=1)
    if rolled.column is None:
        table = table.loc[~table.index.str.startswith(TO_CLASS), [TOTAL]]
    return table.rename_axis(index="line", columns=rolled.column)


def tidy_rollforward(record: Record, method: str) -> pd.DataFrame:
    """A row for each step, line and class. The parts of `remeasured` have a `driver`."""
    rows = []
    for step in record.steps or [record]:
        table = rollforward_table(step.rollforward, method)
        for name, figures in table.to_dict("index").items():
            line, driver = str(name), ""
            if line.startswith(OPENED):
                line, driver = "remeasured", line.removeprefix(OPENED)
            elif line == "remeasured" and table.index.str.startswith(OPENED).any():
                continue  # its parts stand for it, so that a pivot table adds up
            shown = list(figures.items())[: max(len(figures) - 1, 1)]
            rows += [(*step.labels, line, driver, *pair) for pair in shown]
    return pd.DataFrame(rows, columns=["start", "end", "line", "driver", "class", "amount"])


def _parts(rolled: RollForward, method: str) -> dict[str, list[float]]:
    parts = rolled.drivers[method] | {FOR_WRITE_OFFS: rolled.for_write_offs}
    left = np.subtract(rolled.lines["remeasured"], np.sum(list(parts.values()), axis=0))
    size = np.abs([*rolled.lines.values(), *parts.values()]).sum()
    return parts | ({RESIDUAL: left.tolist()} if np.abs(left).sum() > FOOTS_WITHIN * size else {})
