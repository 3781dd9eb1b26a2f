"""Check a study's `rows`, and sort that table's rows into kinds by what changes them."""

from collections.abc import Collection
from dataclasses import replace
from math import ceil

import numpy as np

from ...errors import StudyError, suggestion
from ...estimators.methods import METHODS
from ...estimators.rows.book import EXITED, NEW, ROWS_IN_A_CALL
from ...workers.formats.row_figures import RowOutput
from ...workers.hybrids import split_table
from ...workers.hybrids.arguments import Argument, Split
from ...workers.runners.forecast import Stage
from .spec import Spec
from .structure import RowLayout

MOST_PARTS = 50
MOST_KINDS = 4096
"""With more kinds of row than this, exact methods gain little and run whole hybrids."""


def row_table(spec: Spec, arguments: dict[str, Argument], methods: Collection[str]) -> Split | None:
    """The table that `rows` names, if the study has one."""
    name = spec.forecast.rows
    for method in methods:
        if METHODS[method].samples_rows and not spec.forecast.independent:
            raise StudyError(
                f"{method} needs a forecast that gives each row of a table a figure of its own, "
                'whatever the other rows hold. If yours does, say so in [forecast]: rows = "TABLE" '
                "and independent = true."
            )
    if name is None:
        if spec.rows.model_fields_set:
            raise StudyError(
                '[rows] needs a figure for each row. Add rows = "TABLE" to [forecast].'
            )
        return None
    if name not in arguments:
        advice = suggestion(name, arguments)
        raise StudyError(f"`rows` names {name!r}, which is not an input. {advice}")
    table = arguments[name]
    if not (isinstance(table, Split) and table.table.key):
        raise StudyError(
            f"`rows` names {name}, which is not a table with a key. In [inputs.{name}], name the "
            'column that identifies a row, like key = "loan_id".'
        )
    if table.mixture and (sampling := [one for one in methods if METHODS[one].samples_rows]):
        raise StudyError(
            f"{sampling[0]} runs chosen rows of {name}, which cannot be written in the form of "
            "your own file. Use another method, or remove the input's `place`."
        )
    if not len(table.book):
        raise StudyError(f"`rows` names {name}, which has no rows on either side. Check its files.")
    if spec.booked.accept:
        raise StudyError(
            "Booked figures have no rows, so they cannot stand in for the two runs. Remove "
            "`accept`; the runs are then tied out against them."
        )
    for column in spec.rows.by:
        if column not in table.table.column_names:
            advice = suggestion(column, table.table.column_names)
            raise StudyError(f"In [rows], `by` names {column!r}, no column of {name}. {advice}")
        if table.table.key == [column] and not spec.rows.show_keys:
            raise StudyError(f"In [rows], `by` names {column!r}, which would show the keys.")
    return table


def expecting_rows(stage: Stage, spec: Spec) -> Stage:
    """The forecast's last stage, told to expect a figure for each row."""
    assert spec.forecast.rows and not isinstance(spec.forecast.headline, dict)
    rows = RowOutput(spec.forecast.rows, spec.forecast.headline)
    return replace(stage, rows=rows)


def layout_of(table: Split, independent: bool, reads: int) -> RowLayout:
    """`reads` has the inputs that reach the forecast."""
    if not table.reads & reads:
        raise StudyError(f"`rows` names {table.name}, which no stage reads. Add it to `needs`.")
    parts = changed_parts(table, reads)
    independent &= not table.mixture  # a placed file always has all the rows of its hybrid
    if independent and len(parts) > MOST_PARTS:
        raise StudyError(
            f"With `independent`, at most {MOST_PARTS} parts of {table.name} may change, and "
            f"{len(parts):,} do. Put related columns in one part."
        )
    chunks = []
    if independent and len(np.unique(kinds := kinds_of(table, parts))) <= MOST_KINDS:
        for chunk in np.array_split(kinds, ceil(len(kinds) / ROWS_IN_A_CALL)):
            found, counts = np.unique(chunk, return_counts=True)
            chunks.append(list(zip(found.tolist(), counts.tolist(), strict=True)))
    return RowLayout(
        table=table.name,
        independent=independent,
        before=int(table.book.in_before.sum()),
        after=int(table.book.in_after.sum()),
        new_rows=int((~table.book.in_before).sum()),
        inputs=list(table.positions.values()),
        parts=[table.positions[part] for part in parts],
        new=table.positions[split_table.NEW],
        exited=table.positions[split_table.EXITED],
        chunks=chunks,
    )


def changed_parts(table: Split, reads: int) -> list[str]:
    """The parts that change and reach the forecast, in the order of the bits of a row's kind."""
    return [
        part
        for part, position in table.positions.items()
        if part in table.table.changed and table.table.columns(part) and reads >> position & 1
    ]


def kinds_of(table: Split, parts: list[str]) -> np.ndarray:
    book = table.book
    kinds = np.zeros(len(book), np.int64)
    for bit, part in enumerate(parts):
        kinds[book.changed_by(part)] |= 1 << bit
    kinds[~book.in_before], kinds[~book.in_after] = NEW, EXITED
    return kinds
