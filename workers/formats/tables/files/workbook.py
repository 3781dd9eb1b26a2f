"""A sheet of an xlsx workbook, as columns of text."""

import datetime
import io
import zipfile
import zlib
from typing import Any
from xml.etree.ElementTree import ParseError

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .....errors import StudyError, listing, suggestion
from ..columns.cells import MERGED, TEXT, Cells
from ..columns.names import respelled
from ..options import TableOptions
from ..rows.layout import HEAD_ROWS, below_header, find_header
from .workbook_xml import WorkbookXml

_DAMAGED = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),  # the archive
    *(CalamineError, ParseError, LookupError, ValueError),  # what is in it
)


def read_workbook(source: str, data: bytes, options: TableOptions) -> list[Cells]:
    try:
        sheet, rows = _choose_sheet(source, data, options.sheet)
    except _DAMAGED as error:
        raise StudyError(
            f"{source} cannot be read as an xlsx workbook ({error}). Open it in a spreadsheet "
            "program and save it as .xlsx, without a password."
        ) from None
    source = f"{source}, sheet {sheet!r}"
    rows = rows[: options.last_row]
    head = [[_spelled(cell) for cell in row] for row in rows[: options.header_row or HEAD_ROWS]]
    header = find_header(source, head, options)
    columns = [column[1:] for column in zip(*rows[header:], strict=True)]
    text = [pa.chunked_array([[_spelled(cell) for cell in column]], TEXT) for column in columns]
    is_number = [
        pa.chunked_array([[type(cell) in (int, float) for cell in column]], pa.bool_())
        for column in columns
    ]
    return below_header(source, head[header], header + 1, text, is_number)


def _choose_sheet(source: str, data: bytes, wanted: str | None) -> tuple[str, list[list[Any]]]:
    """The named sheet, or else the only visible one that holds more than a column of notes."""
    xml = WorkbookXml(source, data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is not None:
        spelled = respelled(names, [wanted])
        if wanted not in spelled:
            raise StudyError(f"{source} has no sheet {wanted!r}. {suggestion(wanted, names)}")
        name = names[spelled.index(wanted)]
        return name, _rows(book, xml, name)
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    grids = {name: _rows(book, xml, name) for name in visible}
    filled = [name for name in visible if grids[name]]
    tables = [name for name in filled if any(len(row) - row.count("") > 1 for row in grids[name])]
    candidates = tables or filled or visible[:1]
    if len(candidates) > 1:
        raise StudyError(
            f"{source} has several sheets: {listing(map(repr, candidates))}. Name one beside the "
            f'path, such as `sheet = "{candidates[0]}"`.'
        )
    return candidates[0], grids[candidates[0]]


def _rows(book: CalamineWorkbook, xml: WorkbookXml, name: str) -> list[list[Any]]:
    corrections = xml.corrections(name)  # first, as it refuses a sheet too large to load
    sheet = book.get_sheet_by_name(name)
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        if top < len(rows) and any(cell != "" for cell in rows[top][left : left + 1]):
            corrections |= {
                (row, left): MERGED for row in range(top + 1, len(rows))[: bottom - top]
            }
    if corrections:
        height = max(len(rows), *(row + 1 for row, _ in corrections))
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in corrections))
        rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
        for (row, column), text in corrections.items():
            rows[row][column] = text
    return rows


def _spelled(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e21 else repr(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)
