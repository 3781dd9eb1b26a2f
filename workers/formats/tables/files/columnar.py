"""Parquet and Arrow files, whose columns declare their own types."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.ipc
import pyarrow.parquet

from .....errors import StudyError
from ..columns.cells import TEXT, Cells
from ..columns.names import folded, tidy_name
from ..columns.text_bytes import is_sound_ascii
from ..options import TableOptions
from ..rows.header import check_width
from .format import Layout, RawTable, TableFormat
from .location import TableFile
from .memory import check_memory

_STREAM_START = b"\xff\xff\xff\xff"
_BYTES_A_CELL = 16  # once in Arrow, and once in pandas


def read_parquet(file: TableFile, options: TableOptions) -> RawTable:
    data = file.buffer()
    check_memory(file.name, memory_for_parquet(file.name, data, options))
    table = read_parquet_file(file.name, data, options)
    return table_of_arrow(file.name, table, Layout(file.ending))


def memory_for_parquet(source: str, data: pa.Buffer, options: TableOptions) -> int:
    with _explained(source, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        columns = _wanted(file, options) or file.schema_arrow.names
        return _BYTES_A_CELL * file.metadata.num_rows * len(columns)


def read_parquet_file(source: str, data: pa.Buffer, options: TableOptions) -> pa.Table:
    with _explained(source, "Parquet"):
        # As nanoseconds, which is the default, Spark's timestamps wrap round after the year 2262.
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), coerce_int96_timestamp_unit="us")
        return _checked(file.read(_wanted(file, options)))


def _wanted(file: pyarrow.parquet.ParquetFile, options: TableOptions) -> list[str] | None:
    """The listed columns. All are read if one is missing, so that the error can offer them."""
    wanted = set(map(folded, options.columns or ()))
    found = [name for name in file.schema_arrow.names if folded(name) in wanted]
    return found if wanted and len(found) == len(set(map(folded, found))) == len(wanted) else None


def read_arrow(file: TableFile, options: TableOptions) -> RawTable:
    data = file.buffer()
    with _explained(file.name, "Arrow"):
        if data[:4].to_pybytes() == _STREAM_START:
            table = pyarrow.ipc.open_stream(data).read_all()
        else:
            reader = pyarrow.ipc.open_file(data)
            if reader.num_record_batches > 1:  # they may be compressed
                check_memory(file.name, reader.get_batch(0).nbytes * reader.num_record_batches)
            table = reader.read_all()
        return table_of_arrow(file.name, _checked(table), Layout(file.ending))


def table_of_arrow(source: str, table: pa.Table, layout: Layout) -> RawTable:
    if not table.num_columns:
        raise StudyError(f"{source} has no columns. Export it again.")
    check_width(source, table.num_columns)
    rows = range(1, len(table) + 1)
    columns = [
        Cells(source, tidy_name(name), _in_common_type(values), rows, position, is_typed=True)
        for position, (name, values) in enumerate(
            zip(table.column_names, table.columns, strict=True)
        )
    ]
    return RawTable(columns, layout)


@contextlib.contextmanager
def _explained(source: str, kind: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:  # Arrow's is also an ArrowException
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise StudyError(
            f"{source} cannot be read as {kind} ({error}). Export it again, or give it the ending "
            "of its format."
        ) from None


def _checked(table: pa.Table) -> pa.Table:
    table.validate()
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        if not (chunk.type == TEXT and is_sound_ascii(chunk)):
            chunk.validate(full=True)
    return _with_pandas_index(table)


def _with_pandas_index(table: pa.Table) -> pa.Table:
    """A named index is a column like any other, and mere row numbers are left out."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict):  # evenly spaced labels are stored as a range alone
            labels = range(index["start"], index["stop"], index["step"])
            if index["name"] is not None and len(labels) == len(table):
                table = table.add_column(0, str(index["name"]), pa.array(labels, pa.int64()))
        elif index == "__index_level_0__" and index in table.column_names:
            is_row_number = pa.types.is_integer(table[index].type)
            table = table.drop_columns(index) if is_row_number else table
    return table


def _in_common_type(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """The type that the same values have when read from text, wherever that loses nothing."""
    kind = values.type
    if pa.types.is_dictionary(kind) and not kind.ordered:  # as text, AAA would sort after AA
        return _in_common_type(values.cast(kind.value_type))
    with contextlib.suppress(pa.ArrowInvalid):
        if pa.types.is_integer(kind):
            return values.cast(pa.int64())
        if pa.types.is_decimal(kind):
            # By way of text, because the direct cast does not give the nearest float.
            return values.cast(TEXT).cast(pa.float64() if kind.scale else pa.int64())
        if pa.types.is_floating(kind) or pa.types.is_null(kind):
            return values.cast(pa.float64())
        if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
            return values.cast(pa.timestamp("us", getattr(kind, "tz", None)))
        if kind in (pa.string(), pa.string_view(), pa.binary(), pa.large_binary()):
            return values.cast(TEXT)
    return values


def write_parquet(frame: pd.DataFrame, path: Path, layout: Layout) -> None:
    pyarrow.parquet.write_table(as_arrow(frame), path)


def write_arrow(frame: pd.DataFrame, path: Path, layout: Layout) -> None:
    table = as_arrow(frame)
    with pyarrow.ipc.new_file(str(path), table.schema) as file:
        file.write_table(table)


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.table([_arrow_column(c) for _, c in frame.items()], names=list(map(str, frame)))


def _arrow_column(values: pd.Series) -> pa.Array:
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers among text
        column = pa.array(values.astype("string"), from_pandas=True)
    if column.type == pa.string():  # as pandas 3 has it
        return column.cast(TEXT)
    if values.dtype.kind == "M" and values.dt.tz is None and values.equals(values.dt.normalize()):
        return column.cast(pa.date32())
    return column


PARQUET = TableFormat((".parquet",), read_parquet, write_parquet, growth=1)
ARROW = TableFormat((".arrow", ".feather"), read_arrow, write_arrow, growth=2)
