"""The settings that choose and turn rows: `where` and `transpose`."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .....errors import StudyError, suggestion
from ..columns.cells import TEXT, Cells, kept_rows, pc, tidy
from ..columns.decide import decide
from ..columns.names import folded, tidy_name
from ..columns.number_text import any_number
from ..columns.readings import readings
from ..options import TableOptions
from .header import check_width


def chosen_rows(
    table: list[Cells], options: TableOptions, warn: Callable[[str], None]
) -> list[Cells]:
    """Apply `where` and `transpose`. `where` may name a column from before or after the turn."""
    where = dict(options.where)
    if options.transpose:
        for name, wanted in options.where.items():
            found = [cells for cells in table if folded(cells.name) == folded(name)]
            if found and _matches(found[0], wanted, options).any():
                table = _where(table, name, where.pop(name), options, warn)
                if len(wanted) == 1:  # it says the same in each row, and would become a row itself
                    table = [cells for cells in table if cells.position != found[0].position]
        table = _transposed(table)
    for name, wanted in where.items():
        table = _where(table, name, wanted, options, warn)
    return table


def _where(
    table: list[Cells],
    name: str,
    wanted: tuple[Any, ...],
    options: TableOptions,
    warn: Callable[[str], None],
) -> list[Cells]:
    found = [c for c in table if c.name == name] or [
        c for c in table if folded(c.name) == folded(name)
    ]
    if len(found) != 1:
        raise StudyError(
            f"{table[0].source} has {len(found) or 'no'} columns named {name!r}, and `where` needs "
            f"one. {suggestion(name, (cells.name for cells in table))}"
        )
    cells = found[0]
    text = cells.spelled_out().text()
    keep = np.zeros(len(text), dtype=bool)
    for value in wanted:
        if not (matches := _matches(cells, (value,), options)).any():
            raise StudyError(
                f"{cells.source} has no row where {name!r} is {str(value)!r}. "
                + suggestion(str(value), text.unique().drop_null()[:1000].to_pylist())
            )
        keep |= matches
    lowered = pa.array([value.lower() for value in wanted if isinstance(value, str)], TEXT)
    if (alike := np.asarray(pc.is_in(pc.utf8_lower(text), lowered)) & ~keep).any():
        doubt = "is left out by `where` only for its capitals. List it too."
        warn(cells.remark(pa.array(alike), doubt))
    return kept_rows(table, keep)


def _matches(cells: Cells, wanted: tuple[Any, ...], options: TableOptions) -> np.ndarray:
    """Text matches the same text, and a number or a date matches however the file spells it."""
    cells = cells.spelled_out()
    text = cells.text()
    distinct = text.unique().drop_null().to_pylist()
    matches = np.zeros(len(text), dtype=bool)
    for value in wanted:
        if isinstance(value, datetime.date):
            declared = {folded(name): kind for name, kind in options.types.items()}
            kind = declared.get(folded(cells.name), "date")
            (dates,) = decide([readings(cells, kind if "date" in kind else "date", options)], "")
            matches |= dates.to_numpy() == pd.Timestamp(value).to_datetime64()
            continue
        if isinstance(value, bool):
            spellings = [cell for cell in distinct if cell.lower() == str(value).lower()]
        elif isinstance(value, str):
            spellings = tidy(pa.chunked_array([[value]], TEXT)).to_pylist()
        else:
            spellings = [cell for cell in distinct if any_number(cell, options.decimal) == value]
        matches |= np.asarray(pc.is_in(text, pa.array(spellings, TEXT)))
    return matches


def _transposed(table: list[Cells]) -> list[Cells]:
    """The header becomes the first column, and the first column becomes the header."""
    first, *others = (cells.spelled_out() for cells in table)
    check_width(first.source, len(first.rows) + 1)
    places = [cells.position + 1 for cells in others]
    turned = replace(first, rows=places, is_across=True, is_typed=False, is_number=None)
    labels = pa.chunked_array([[cells.name or None for cells in others]], TEXT)
    header_row = first.rows[0] - 1 if len(first.rows) else 1
    result = [replace(turned, values=labels, position=max(header_row - 1, 0))]
    texts = [cells.values.to_pylist() for cells in others]
    stored = [None if c.is_number is None else c.is_number.to_pylist() for c in others]
    for index, name in enumerate(first.text().to_pylist()):
        flags = [bool(column and column[index]) for column in stored]
        result.append(
            replace(
                turned,
                name=tidy_name(name or ""),
                values=pa.chunked_array([[column[index] for column in texts]], TEXT),
                position=int(first.rows[index]) - 1,
                is_number=pa.chunked_array([flags], pa.bool_()) if any(flags) else None,
            )
        )
    return result
