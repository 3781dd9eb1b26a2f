"""CSV and its relatives, as columns of text."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.csv

from .....errors import StudyError
from ..columns.cells import TEXT, Cells
from ..options import TableOptions
from ..rows.layout import HEAD_ROWS, below_header, check_width, find_header
from .encoding import as_utf8

_DELIMITERS = "\t;|,"  # in a tie the comma loses, since it may be a decimal mark
_DECLARED_DELIMITER = re.compile(rb'"?sep=([\t -~])"?\r?\n', re.IGNORECASE)
_BATCH_ROWS = 20_000


def read_delimited(source: str, data: bytes, options: TableOptions) -> tuple[list[Cells], str]:
    """The columns, and the delimiter that parted them."""
    data = as_utf8(source, data, options.encoding)
    delimiter = options.delimiter
    if declared := _DECLARED_DELIMITER.match(data):
        data = data[declared.end() :]  # Excel does not show or count this line
        delimiter = delimiter or declared[1].decode()
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _regular_rows(source, data, mark))
    rows = itertools.islice(_rows(source, data, delimiter), options.last_row)
    head = list(itertools.islice(rows, options.header_row or HEAD_ROWS))
    header_row = find_header(source, head, options) + 1
    header = head[header_row - 1]
    check_width(source, len(header))
    is_wrapped = any("\n" in cell or "\r" in cell for row in head for cell in row)
    table = None if is_wrapped else _read_quickly(data, delimiter, header_row, len(header))
    if table is None:
        body = itertools.chain(head[header_row:], rows)
        table = _read_carefully(source, body, header, header_row)
    elif options.last_row:
        table = table.slice(0, options.last_row - header_row)
    return below_header(source, header, header_row, table.columns), delimiter


def _rows(source: str, data: bytes, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 0
    try:
        for row in reader:
            yield row
            line = reader.line_num
    except csv.Error as error:
        raise StudyError(
            f"{source}, line {line + 1}: a cell is badly quoted or too long ({error}). "
            'Close the quotation mark, and write one inside a cell as "".'
        ) from None


def _regular_rows(source: str, data: bytes, delimiter: str) -> int:
    """How many of the first rows this delimiter cuts into one and the same number of cells."""
    widths: Counter[int] = Counter()
    with contextlib.suppress(StudyError):  # with the wrong delimiter, quotes look misplaced
        for row in itertools.islice(_rows(source, data, delimiter), HEAD_ROWS):
            widths[len(row)] += len(row) > 1
    return max(widths.values(), default=0)


def _read_quickly(data: bytes, delimiter: str, header_row: int, width: int) -> pa.Table | None:
    """Arrow's reading, or None if the file is irregular in a way that Arrow might misread."""
    has_quotes = b'"' in data
    if has_quotes and (data.count(b'"') % 2 or f'{delimiter} "'.encode() in data):
        return None
    names = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=header_row),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, TEXT),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    # A stray quote swallows the lines after it, so every line must have become a row.
    if has_quotes and header_row + len(table) != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    return table


def _read_carefully(
    source: str, rows: Iterator[list[str]], header: list[str], header_row: int
) -> pa.Table:
    width = len(header)
    named = max(index for index, name in enumerate(header) if name.strip()) + 1

    def fitted(number: int, row: list[str]) -> list[str]:
        if len(row) == width:
            return row
        if "".join(row[width:] if len(row) >= named else row).strip():
            raise StudyError(
                f"{source}, row {number} does not fit the header in row {header_row}: it has "
                f"{len(row)} of {named} cells. Complete the row, and quote any cell that holds the "
                "delimiter. If the table lies elsewhere, set `header_row`, `last_row` or "
                "`delimiter`."
            )
        return (row + [""] * width)[:width]

    schema = pa.schema([(str(index), TEXT) for index in range(width)])
    regular = itertools.starmap(fitted, enumerate(rows, header_row + 1))
    batches = []
    while batch := list(itertools.islice(regular, _BATCH_ROWS)):
        batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema=schema))
    return pa.Table.from_batches(batches, schema)
