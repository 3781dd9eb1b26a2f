"""How two workbooks differ, cell by cell."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from ....errors import counted, listing
from ....workers.formats.workbooks.references import Cell
from ....workers.formats.workbooks.saved import ErrorValue, Formula, SavedWorkbook
from .change import Change, Detail, Findings, collected, detail
from .text import ABSENT, HIDDEN, cut, is_secret

_DAY_ZERO = datetime(1899, 12, 30)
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
    for cell in dict.fromkeys([*formulas, *cells]):  # a changed formula must not be crowded out
        heading = after.heading(cell) or before.heading(cell)
        name = f"{cell} ({heading[:40]})" if heading else str(cell)
        if is_secret(heading):
            yield Detail(name=cut(name), before=HIDDEN, after=f"{HIDDEN} (changed)")
        else:
            yield from detail(name, _typed(before, cell), _typed(after, cell))


def _typed(book: SavedWorkbook, cell: Cell) -> Any:
    content = book.cells.get(cell, ABSENT)
    if isinstance(content, float) and cell in book.dates and 0 < content < _LAST_DAY:
        return _DAY_ZERO + timedelta(content)
    return str(content) if isinstance(content, Formula | ErrorValue) else content
