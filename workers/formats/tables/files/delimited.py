"""CSV and its relatives: read as columns of text, and written clean."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from .....errors import StudyError
from ..columns.cells import TEXT, pc, without
from ..options import TableOptions
from ..rows.header import HEAD_ROWS, ROW_SETTINGS, Header, below_header, find_header
from .columnar import as_arrow
from .encoding import as_utf8
from .format import Layout, RawTable, TableFormat
from .location import TableFile

_DELIMITERS = "\t;|,"  # in a tie the comma loses, since it may be a decimal mark
_DECLARED_DELIMITER = re.compile(rb'"?sep=([\t -~])"?\r?\n', re.IGNORECASE)
_BATCH_ROWS = 20_000
_BLOCK_BYTES = 2**22


def read_delimited(file: TableFile, options: TableOptions) -> RawTable:
    source = file.name
    data, encoding = as_utf8(source, file.read(), options.encoding)
    data = data.removesuffix(b"\x1a")  # the end-of-file mark that mainframe transfers add
    delimiter = options.delimiter
    if declared := _DECLARED_DELIMITER.match(data):
        data = data[declared.end() :]  # Excel does not show or count this line
        delimiter = delimiter or declared[1].decode()
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _regular_rows(source, data, mark))
    rows = itertools.islice(_rows(source, data, delimiter), options.last_row)
    head = list(itertools.islice(rows, options.header_row or HEAD_ROWS))
    header = find_header(source, head, options)
    is_wrapped = any("\n" in cell or "\r" in cell for row in head for cell in row)
    lines = None if is_wrapped else _wanted_lines(data, options)
    table = None if lines is None else _read_quickly(lines, delimiter, header.row, header.width)
    if table is None:
        body = itertools.chain(head[header.row :], rows)
        table = _read_carefully(source, body, header, set(options.skip_rows or ()))
    layout = Layout(file.ending, None, encoding, delimiter, header.row)
    return RawTable(below_header(source, header, table.columns, options), layout, header.warnings)


def _wanted_lines(data: bytes, options: TableOptions) -> bytes | None:
    """Skipped lines are emptied and those past the last are cut, since they may not fit."""
    if not (options.skip_rows or options.last_row):
        return data
    if data.count(b"\r") != data.count(b"\r\n"):
        return None
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
    starts = [0, *ends.tolist(), *([] if data.endswith(b"\n") else [len(data)])]
    last = min(options.last_row or len(starts), len(starts) - 1)
    pieces, place = [], 0
    for row in sorted(row for row in set(options.skip_rows or ()) if row <= last):
        if data.count(b'"', starts[row - 1], starts[row]) % 2:  # a cell goes on in the next line
            return None
        pieces += [memoryview(data)[place : starts[row - 1]], b"\r\n"]
        place = starts[row]
    return b"".join([*pieces, memoryview(data)[place : starts[last]]])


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
            pyarrow.csv.ReadOptions(
                column_names=names, skip_rows=header_row, block_size=_BLOCK_BYTES
            ),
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
    source: str, rows: Iterator[list[str]], header: Header, skipped: set[int]
) -> pa.Table:
    width = header.width
    named = max(index for index, name in enumerate(header.names) if name.strip()) + 1
    model = f"the header in row {header.row}" if header.row else "`names`"

    def fitted(number: int, row: list[str]) -> list[str]:
        if number in skipped:
            row = []
        elif len(row) == width:
            return row
        if "".join(row[width:] if len(row) >= named else row).strip():
            raise StudyError(
                f"{source}, row {number} does not fit {model}: it has {len(row)} of {named} cells, "
                f"and starts {''.join(row[:1])[:40]!r}. Complete the row, and quote any cell that "
                "holds the delimiter. If it is a trailer or a note, list it under `skip_rows`. If "
                "the table lies elsewhere, set `header_row`, `last_row` or `delimiter`."
            )
        return (row + [""] * width)[:width]

    schema = pa.schema([(str(index), TEXT) for index in range(width)])
    regular = itertools.starmap(fitted, enumerate(rows, header.row + 1))
    batches = []
    while batch := list(itertools.islice(regular, _BATCH_ROWS)):
        batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema=schema))
    table = pa.Table.from_batches(batches, schema)
    return pa.table([without(column, [""]) for column in table.columns], schema=schema)


def write_delimited(frame: pd.DataFrame, path: Path, layout: Layout) -> None:
    """Quotes only where they are needed, as Arrow's writer does not, so that awk can read it."""
    table, delimiter = as_arrow(frame), "," if layout.ending == ".csv" else "\t"
    header = [pa.array([name]) for name in table.column_names]
    with path.open("wb") as file:
        for columns in [header, *(batch.columns for batch in table.to_batches(_BATCH_ROWS))]:
            cells = [_quoted(cell_text(column), delimiter) for column in columns]
            lines = pc.binary_join_element_wise(*cells, delimiter).to_pylist()
            file.write("".join((line or '""') + "\n" for line in lines).encode())


def cell_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        with contextlib.suppress(pa.ArrowInvalid):
            column = column.cast(pa.timestamp("s", column.type.tz))
    if pa.types.is_nested(column.type):
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()])
    if isinstance(column.type, pa.BaseExtensionType):  # periods and intervals
        column = pa.array(column.to_pandas().astype("string"), from_pandas=True)
    if pa.types.is_floating(column.type):
        return column.cast(pa.float64()).cast(pa.string()).fill_null("")
    return column.cast(pa.string()).fill_null("")


def _quoted(text: pa.Array, delimiter: str) -> pa.Array:
    special = pc.match_substring_regex(text, f'["\r\n{delimiter}]')
    if not pc.any(special).as_py():
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(special, quoted, text)


_SETTINGS = ("encoding", "delimiter", *ROW_SETTINGS)
CSV = TableFormat((".csv",), read_delimited, write_delimited, _SETTINGS)
TSV = TableFormat((".tsv",), read_delimited, write_delimited, _SETTINGS)
TEXT_FILE = TableFormat(
    (".txt", ".dat", ".psv"), read_delimited, write_delimited, _SETTINGS, passed_as=None
)
