"""A sheet of a workbook as columns of text, and a table as a workbook."""

import datetime
import io
import math
import struct
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd
import pyarrow as pa
import xlsxwriter
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
from xlsxwriter.exceptions import FileCreateError

from .....errors import StudyError, listing, suggestion
from ..columns.cells import TEXT
from ..columns.names import respelled
from ..columns.number_text import currency_of_format
from ..options import TableOptions
from ..rows.header import HEAD_ROWS, ROW_SETTINGS, below_header, find_header
from .format import Layout, RawTable, TableFormat
from .location import TableFile
from .workbook_binary import WorkbookBinary, xls_sheets
from .workbook_sheets import Sheet, Sheets
from .workbook_xml import WorkbookXml

_DAMAGED = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),  # the archive
    *(CalamineError, ParseError, LookupError, ValueError, OverflowError, struct.error),  # its parts
)
_XLS_START = b"\xd0\xcf\x11\xe0"
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_SHEET_DIGITS = 15


def read_workbook(file: TableFile, options: TableOptions) -> RawTable:
    try:
        sheets = _sheets(file)
        name, sheet = _choose_sheet(file.name, sheets, options.sheet)
    except _DAMAGED as error:
        raise StudyError(
            f"{file.name} cannot be read as an {file.ending[1:]} workbook ({error}). Open it in a "
            "spreadsheet program and save it as .xlsx, without a password."
        ) from None
    raw = table_of_rows(
        f"{file.name}, sheet {name!r}", sheet.rows, options, Layout(file.ending, name)
    )
    columns = []
    for cells in raw.columns:
        signs = filter(None, map(currency_of_format, sheet.formats.get(cells.position, ())))
        columns.append(replace(cells, day_zero=sheets.day_zero, currencies=frozenset(signs)))
    return replace(raw, columns=columns)


def table_of_rows(
    source: str, rows: list[list[Any]], options: TableOptions, layout: Layout
) -> RawTable:
    """Make a table from rows of equal length. They hold text, numbers, dates, or "" if empty."""
    rows = rows[: options.last_row]
    head = [[_spelled(cell) for cell in row] for row in rows[: options.header_row or HEAD_ROWS]]
    header = find_header(source, head, options)
    columns = [column[header.row :] for column in zip(*rows, strict=True)]
    text = [pa.chunked_array([[_spelled(c) or None for c in column]], TEXT) for column in columns]
    is_number = [
        pa.chunked_array([[type(cell) in (int, float) for cell in column]], pa.bool_())
        for column in columns
    ]
    table = below_header(source, header, text, options, is_number)
    return RawTable(table, replace(layout, header_row=header.row), header.warnings)


def _sheets(file: TableFile) -> Sheets:
    """The content tells the kind, since systems give .xls to whatever Excel can open."""
    data = file.read()
    if data.startswith(_XLS_START):
        return xls_sheets(file, data)
    is_binary = "xl/workbook.bin" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    details = (WorkbookBinary if is_binary else WorkbookXml)(file, data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def load(name: str) -> Sheet:
        corrections = details.corrections(name)  # first, as it refuses a sheet too large to load
        sheet = book.get_sheet_by_name(name)
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
            corrections.merged.append((top, bottom, left))
        return corrections.applied_to(sheet.to_python(skip_empty_area=False))

    is_visible = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    return Sheets(is_visible, load, details.day_zero)


def _choose_sheet(source: str, sheets: Sheets, wanted: str | None) -> tuple[str, Sheet]:
    """The named sheet, or else the only visible one that holds more than a column of notes."""
    names = list(sheets.is_visible)
    if wanted is not None:
        spelled = respelled(names, [wanted])
        if wanted not in spelled:
            raise StudyError(f"{source} has no sheet {wanted!r}. {suggestion(wanted, names)}")
        name = names[spelled.index(wanted)]
        return name, sheets.load(name)
    visible = {name: sheets.load(name) for name in names if sheets.is_visible[name]}
    filled = [name for name in visible if visible[name].rows]
    tables = [n for n in filled if any(len(row) - row.count("") > 1 for row in visible[n].rows)]
    candidates = tables or filled or list(visible)[:1]
    if len(candidates) > 1:
        raise StudyError(
            f"{source} has several sheets: {listing(map(repr, candidates))}. Name one beside the "
            f'path, such as `sheet = "{candidates[0]}"`.'
        )
    return candidates[0], visible[candidates[0]]


def _spelled(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e21 else repr(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)


class _AllDigits(float):
    """XlsxWriter formats a number to 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).upper().removesuffix(".0")


def write_workbook(frame: pd.DataFrame, path: Path, layout: Layout) -> None:
    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise StudyError(
            f"{path} would have {len(frame):,} rows and {frame.shape[1]:,} columns, more than a "
            "sheet holds. Use CSV or Parquet."
        )
    book = xlsxwriter.Workbook(path, {"remove_timezone": True})
    sheet = book.add_worksheet(layout.sheet)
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
    try:
        book.close()
    except FileCreateError as error:
        raise OSError(error) from None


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


_SETTINGS = ("sheet", *ROW_SETTINGS)
XLSX = TableFormat((".xlsx",), read_workbook, write_workbook, _SETTINGS)
XLSM, XLSB, XLS = (
    TableFormat((ending,), read_workbook, None, _SETTINGS, passed_as=".xlsx")
    for ending in (".xlsm", ".xlsb", ".xls")
)
