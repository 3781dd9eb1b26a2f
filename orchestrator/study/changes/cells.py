"""How two workbooks differ, cell by cell."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ....errors import counted, listing
from ....workers.formats.workbooks.references import Area, Cell, shifted
from ....workers.formats.workbooks.saved import ErrorValue, Formula, SavedWorkbook
from .change import Change, Detail, Findings, collected, detail
from .row_labels import is_amount, is_code
from .text import ABSENT, HIDDEN, cut, is_secret

_DAY_ZERO = datetime(1899, 12, 30)
_MOST_IN_A_COLUMN = 12
_LAST_DAY = 2_900_000


def describe_cells(
    before: SavedWorkbook,
    after: SavedWorkbook,
    cells: Sequence[Cell],
    names: Mapping[str, tuple[str | None, str | None]],
) -> Change:
    """`names` are the defined names that stand for something else."""
    change = collected(_findings(before, after, cells, names))
    if len(cells) == len(change.details) == 1 and not isinstance(
        after.cells.get(cells[0]), Formula
    ):
        only = change.details[0]
        return Change(before=only.before, after=only.after, percent=only.percent, summary=only.name)
    return change


def _findings(
    before: SavedWorkbook,
    after: SavedWorkbook,
    cells: Sequence[Cell],
    names: Mapping[str, tuple[str | None, str | None]],
) -> Findings:
    formulas = [
        c for c in cells if any(isinstance(b.cells.get(c), Formula) for b in (before, after))
    ]
    if cells:
        sheets = listing(dict.fromkeys(cut(cell.sheet) for cell in cells))
        among = f", with {counted(len(formulas), 'formula')}" * bool(formulas)
        yield f"{counted(len(cells), 'cell')} changed on {sheets}{among}."
    for name, (old, new) in names.items():
        yield from detail(f"the name {name}", old or ABSENT, new or ABSENT)
    copies: dict[tuple[str, ...], list[Cell]] = {}
    for cell in formulas:
        copies.setdefault(
            (cell.sheet, _as_copied(before, cell), _as_copied(after, cell)), []
        ).append(cell)
    for first, *others in copies.values():
        more = f" and {counted(len(others), 'cell')} like it" if others else ""
        yield from _cell(before, after, first, more)
    columns: dict[tuple[str, int], list[Cell]] = {}
    for cell in sorted({*cells} - {*formulas}):
        columns.setdefault((cell.sheet, cell.column), []).append(cell)
    for column in columns.values():
        if len(column) > _MOST_IN_A_COLUMN:
            yield from _column(before, after, column[0], column[-1])
        else:
            yield from (found for cell in column for found in _cell(before, after, cell, ""))


def _cell(before: SavedWorkbook, after: SavedWorkbook, cell: Cell, more: str) -> Findings:
    heading = after.heading(cell, across=not more) or before.heading(cell, across=not more)
    name = f"{cell} ({heading[:40]}){more}" if heading else f"{cell}{more}"
    if is_secret(heading):
        yield Detail(name=cut(name), before=HIDDEN, after=f"{HIDDEN} (changed)")
    else:
        yield from detail(name, _typed(before, cell), _typed(after, cell))


def _column(before: SavedWorkbook, after: SavedWorkbook, first: Cell, last: Cell) -> Findings:
    """In a long list, rows shift, and one address is seldom the same loan in both."""
    area = Area(*first, last.row, last.column)
    heading = after.heading(first, across=False) if _is_numeric(after, first) else None
    name = f"{area} ({heading[:40]})" if heading else str(area)
    filled = [[cell for cell in area.cells() if cell in book.cells] for book in (before, after)]
    old, new = (
        np.array([book.cells[cell] for cell in cells if _is_numeric(book, cell)], float)
        for book, cells in zip((before, after), filled, strict=True)
    )
    if not (len(old) and len(new)) or is_code(heading or ""):
        yield from detail(f"{name}, entries", *map(len, filled))
    elif is_amount(heading or "", new):
        yield from detail(f"{name}, total", old.sum(), new.sum())
    else:
        yield from detail(f"{name}, mean", old.mean(), new.mean())


def _is_numeric(book: SavedWorkbook, cell: Cell) -> bool:
    return isinstance(book.cells.get(cell), float) and cell not in book.dates


def _as_copied(book: SavedWorkbook, cell: Cell) -> str:
    """The same for all the copies of a formula."""
    content = book.cells.get(cell)
    if isinstance(content, Formula):
        return shifted(content.text, -cell.row, -cell.column)
    return repr(content)


def _typed(book: SavedWorkbook, cell: Cell) -> Any:
    content = book.cells.get(cell, ABSENT)
    if isinstance(content, float) and cell in book.dates and 0 < content < _LAST_DAY:
        return _DAY_ZERO + timedelta(content)
    return str(content) if isinstance(content, Formula | ErrorValue) else content
