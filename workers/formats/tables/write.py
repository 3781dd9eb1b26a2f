"""Write a table as a clean file that another program can read back exactly."""

import contextlib
import datetime
import math
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.ipc
import pyarrow.parquet
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from ....errors import StudyError

pc: Any = pyarrow.compute  # its functions are made at import, out of a type checker's sight

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_BATCH_ROWS = 50_000
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_SHEET_DIGITS = 15


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """The format follows the path's ending. An index of labels is written as a column."""
    path = Path(path)
    ending = path.suffix.lower()
    if frame.index.name is not None or (len(frame) and frame.index.dtype.kind not in "iu"):
        frame = frame.reset_index()
    try:
        if ending in _DELIMITERS:
            _write_delimited(_as_arrow(frame), path, _DELIMITERS[ending])
        elif ending == ".parquet":
            pyarrow.parquet.write_table(_as_arrow(frame), path)
        elif ending in (".arrow", ".feather"):
            table = _as_arrow(frame)
            with pyarrow.ipc.new_file(str(path), table.schema) as file:
                file.write_table(table)
        elif ending == ".xlsx":
            _write_workbook(frame, path)
        else:
            raise StudyError(
                f"{path} names no table format. End it in .csv, .tsv, .parquet, .arrow or .xlsx."
            )
    except (OSError, FileCreateError) as error:
        raise StudyError(
            f"{path} cannot be written ({error}). Check its folder, and close it if it is open."
        ) from None


def _as_arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.table([_arrow_column(c) for _, c in frame.items()], names=list(map(str, frame)))


def _arrow_column(values: pd.Series) -> pa.Array:
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers among text
        return pa.array(values.astype("str"), from_pandas=True)
    if values.dtype.kind == "M" and values.dt.tz is None and values.equals(values.dt.normalize()):
        return column.cast(pa.date32())
    return column


def _write_delimited(table: pa.Table, path: Path, delimiter: str) -> None:
    """Quotes only where they are needed, as Arrow's writer does not, so that awk can read it."""
    header = [pa.array([name]) for name in table.column_names]
    with path.open("wb") as file:
        for columns in [header, *(batch.columns for batch in table.to_batches(_BATCH_ROWS))]:
            cells = [_cell_text(column, delimiter) for column in columns]
            lines = pc.binary_join_element_wise(*cells, delimiter).to_pylist()
            file.write("".join((line or '""') + "\n" for line in lines).encode())


def _cell_text(column: pa.Array, delimiter: str) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        with contextlib.suppress(pa.ArrowInvalid):
            column = column.cast(pa.timestamp("s", column.type.tz))
    if pa.types.is_nested(column.type):
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()])
    if isinstance(column.type, pa.BaseExtensionType):  # periods and intervals
        column = pa.array(column.to_pandas().astype("str"), from_pandas=True)
    if pa.types.is_floating(column.type):
        return column.cast(pa.float64()).cast(pa.string()).fill_null("")
    text = column.cast(pa.string()).fill_null("")
    special = pc.match_substring_regex(text, f'["\r\n{delimiter}]')
    if not pc.any(special).as_py():
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(special, quoted, text)


class _AllDigits(float):
    """XlsxWriter formats a number to 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).upper().removesuffix(".0")


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise StudyError(
            f"{path} would have {len(frame):,} rows and {frame.shape[1]:,} columns, more than a "
            "sheet holds. Use CSV or Parquet."
        )
    book = xlsxwriter.Workbook(path, {"remove_timezone": True})
    sheet = book.add_worksheet()
    day = book.add_format({"num_format": "yyyy-mm-dd"})
    moment = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
    for column, (name, values) in enumerate(frame.items()):
        sheet.set_column(column, column, min(max(len(str(name)) + 2, 12), 40))
        for row, value in enumerate(
            [str(name), *values.astype(object).where(values.notna(), None)]
        ):
            if isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif _fits_a_number_cell(value):
                sheet.write_number(row, column, _AllDigits(value))
            elif isinstance(value, datetime.date) and value.year > 1900:
                stamp: Any = pd.Timestamp(value)
                sheet.write_datetime(
                    row, column, stamp, day if stamp == stamp.floor("D") else moment
                )
            elif value is not None:
                _write_text(sheet, row, column, str(value), path)
    sheet.freeze_panes(1, 0)
    book.close()


def _fits_a_number_cell(value: Any) -> bool:
    if pd.api.types.is_integer(value):
        return abs(int(value)) < 10**_SHEET_DIGITS
    return pd.api.types.is_float(value) and math.isfinite(value)


def _write_text(sheet: Any, row: int, column: int, text: str, path: Path) -> None:
    if len(text) > _CELL_CHARACTERS:
        raise StudyError(
            f"{path}, row {row + 1} would hold a text of {len(text):,} characters, more than a "
            "cell holds. Use CSV or Parquet."
        )
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup; in pieces it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
