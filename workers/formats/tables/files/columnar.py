"""Parquet and Arrow files, whose columns declare their own types."""

import contextlib

import pyarrow as pa
import pyarrow.ipc
import pyarrow.parquet

from .....errors import StudyError
from ..columns.cells import TEXT, Cells, pc
from ..columns.names import tidy_name
from ..rows.layout import check_width

_STREAM_START = b"\xff\xff\xff\xff"


def read_columnar(source: str, data: bytes, *, is_parquet: bool) -> list[Cells]:
    try:
        if is_parquet:
            table = pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read()
        elif data.startswith(_STREAM_START):
            table = pyarrow.ipc.open_stream(data).read_all()
        else:
            table = pyarrow.ipc.open_file(data).read_all()
        table.validate(full=True)
        table = _with_pandas_index(table)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise StudyError(
            f"{source} cannot be read as {'Parquet' if is_parquet else 'Arrow'} ({error}). "
            "Export it again, or give it the ending of its format."
        ) from None
    if not table.num_columns:
        raise StudyError(f"{source} has no columns. Export it again.")
    check_width(source, table.num_columns)
    rows = range(1, len(table) + 1)
    return [
        Cells(source, tidy_name(name), _in_common_type(values), rows)
        for name, values in zip(table.column_names, table.columns, strict=True)
    ]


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


def as_text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Typed values as a clean CSV file spells them."""
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
        with contextlib.suppress(pa.ArrowInvalid):
            values = values.cast(pa.int64())
    if pa.types.is_timestamp(values.type):
        return pc.replace_substring_regex(values.cast(TEXT), r"( 00:00:00)?\.0+$", "")
    return values.cast(TEXT)
