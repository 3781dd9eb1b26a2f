"""Where the table is among a file's rows: below any title, and above any totals."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from xlsxwriter.utility import xl_col_to_name

from .....errors import StudyError, listing
from ..columns.cells import TEXT, Cells, pc, tidy
from ..columns.names import tidy_name
from ..columns.number_text import parse_number
from ..options import TableOptions

HEAD_ROWS = 100  # the header is looked for among these
MOST_COLUMNS = 16_384
_YEAR = re.compile(r"(19|20)\d\d")
_TOTAL = re.compile(r"\b((grand |sub-?)?totals?|summe|sum|gesamt)\b:?", re.IGNORECASE)


def find_header(source: str, head: Sequence[Sequence[str]], options: TableOptions) -> int:
    """The index of the first row that is too wide to be a title or a note."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in head]
    if options.header_row:
        if options.header_row > len(head) or not filled[options.header_row - 1]:
            raise StudyError(f"{source} has nothing in row {options.header_row}. Fix `header_row`.")
        return options.header_row - 1
    counts = [len(row) for row in filled[: options.last_row]]
    if not any(counts):
        raise StudyError(
            f"{source} is empty, or its first {HEAD_ROWS} rows are. Export it again, or set "
            "`header_row`."
        )
    width = max(counts)
    # Pairs such as "Exported, Monday" are notes if an empty row parts them from the table.
    gaps = [row for row in range(counts.index(width)) if not counts[row]]
    start = max((row for row in gaps if max(counts[: row + 1]) <= 2), default=0)
    # R and pandas leave the column of row labels unnamed, which may be half of the table.
    if width == 2 and head[counts.index(width)][0].strip():
        above = counts.index(width) - 1
        if above >= 0 and [bool(cell.strip()) for cell in head[above][:2]] == [False, True]:
            counts[above] = width
    header = next(row for row in range(start, len(counts)) if counts[row] > width / 2)
    numbers = [cell for cell in filled[header] if _is_number(cell) and not _YEAR.fullmatch(cell)]
    if len(numbers) >= len(filled[header]) / 2:
        raise StudyError(
            f"{source}, row {header + 1}: {listing(filled[header])} looks like data, not column "
            "names. Add a header as wide as the data, or name its row with `header_row`."
        )
    return header


def below_header(
    source: str,
    header: Sequence[str],
    header_row: int,
    columns: Sequence[pa.ChunkedArray],
    is_number: Sequence[pa.ChunkedArray] | None = None,
) -> list[Cells]:
    """The columns of text under a header, less empty rows and empty columns with no name."""
    rows = range(header_row + 1, header_row + 1 + len(columns[0]))
    table = []
    for index, (name, values) in enumerate(zip(map(tidy_name, header), columns, strict=True)):
        letter = xl_col_to_name(index)
        if name.startswith("#"):  # refused if it is an error value
            Cells(source, name, pa.chunked_array([[name]], TEXT), [header_row], letter).text()
        if name or tidy(values).null_count < len(values):
            stored = is_number[index] if is_number else None
            table.append(Cells(source, name, values, rows, letter, stored))
    empty = np.ones(len(rows), dtype=bool)
    for cells in table:
        values = cells.values if empty.all() else cells.values.filter(empty)
        empty[empty] = np.asarray(pc.is_null(tidy(values)))
        if not empty.any():
            return table
    return [cells.filtered(~empty) for cells in table]


def check_width(source: str, width: int) -> None:
    if width > MOST_COLUMNS:
        raise StudyError(
            f"{source} has {width:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Leave out those that the forecast does not use."
        )


def check_for_footer(table: list[Cells]) -> None:
    """A last row of totals would double every sum, and a note would become a loan."""
    filled = [cell for cell in _row(table, -1) if cell] if len(table[0].rows) > 1 else []
    if filled and (_is_note(table, -1) or _TOTAL.fullmatch(filled[0])):
        raise _footer_error(table, filled[0])


def check_for_sums(table: list[Cells], frame: pd.DataFrame) -> None:
    """Totals with no label, or one in the author's own words, are known by their sums."""
    if len(frame) > 2 and _may_be_total(table, -1) and (name := _summed_column(frame)):
        raise _footer_error(table, f"the sum of {name}")
    if len(frame) > 2 and _may_be_total(table, 0) and (name := _summed_column(frame.iloc[::-1])):
        rows = table[0].rows
        raise StudyError(
            f"{table[0].source}, row {rows[0]} looks like a total (the sum of {name}). Remove it. "
            f"If it is data, set `last_row = {rows[-1]}` beside the path."
        )


def _summed_column(frame: pd.DataFrame) -> str | None:
    """One whose last value is the sum of the others."""
    for name, values in frame.select_dtypes("number").items():
        above, last = values.iloc[:-1], values.iloc[-1]
        if (above.abs() > 0).sum() > 1 and last and np.isclose(above.sum(), last, rtol=1e-4):
            return str(name)
    return None


def _row(table: list[Cells], index: int) -> list[str]:
    return [(cells.values[index].as_py() or "").strip() for cells in table]


def _is_note(table: list[Cells], index: int) -> bool:
    filled = [cell for cell in _row(table, index) if cell]
    return len(filled) == 1 and len(table) > 2 and " " in filled[0]


def _may_be_total(table: list[Cells], index: int) -> bool:
    label = _row(table, index)[0]
    return not label or bool(_TOTAL.search(label))


def _footer_error(table: list[Cells], content: str) -> StudyError:
    rows = table[0].rows
    above = range(len(rows) - 2, -1, -1)[:HEAD_ROWS]
    last = next((i for i in above if not (_is_note(table, i) or _may_be_total(table, i))), -2)
    return StudyError(
        f"{table[0].source}, row {rows[-1]} looks like a total or a note ({content[:60]}). Remove "
        f"it, or set `last_row = {rows[last]}` beside the path. If it is data, set "
        f"`last_row = {rows[-1]}`."
    )


def _is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
