"""The two binary kinds of workbook: what calamine does not report of .xlsb, and all of .xls."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from ..columns.date_text import EXCEL_1904_DAY_ZERO
from .location import TableFile
from .workbook_sheets import Corrections, Sheet, Sheets, check_archive, check_extent, padded

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 42: "#N/A"}
# The numbers of the records in [MS-XLSB] that matter here.
_ROW, _CELLS, _ERROR_CELLS, _NUMBER_CELLS = 0, range(2, 12), (3, 11), (2, 5, 9)
_NUMBER_FORMAT, _STYLE, _CELL_STYLES_BEGIN = 44, 47, 617
_BOOK_PROPERTIES, _SHEET, _MERGED = 153, 156, 176


class WorkbookBinary:
    """Calamine reads an error as a blank, and does not tell how days are counted."""

    def __init__(self, file: TableFile, data: bytes) -> None:
        self._source = file.name
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        check_archive(file, self._archive)
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.bin.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        self._paths: dict[str, str] = {}
        self.day_zero = None
        for kind, body in _records(self._archive.read("xl/workbook.bin")):
            if kind == _BOOK_PROPERTIES and body[0] & 1:
                self.day_zero = EXCEL_1904_DAY_ZERO
            elif kind == _SHEET and body[8:12] != b"\xff" * 4:
                link, rest = _text(body[8:])
                target = targets[link].removeprefix("/").removeprefix("xl/")
                self._paths[_text(rest)[0]] = f"xl/{target}"
        self._formats = self._read_formats()

    def corrections(self, sheet: str) -> Corrections:
        found, row, width = Corrections(), 0, 0
        height = 0
        for kind, body in _records(self._archive.read(self._paths[sheet])):
            if kind == _ROW:
                (row,) = struct.unpack_from("<I", body)
            elif kind == _MERGED:
                top, bottom, left, _ = struct.unpack_from("<4I", body)
                found.merged.append((top, bottom, left))
            elif kind in _CELLS:
                column, style = struct.unpack_from("<2I", body)
                height, width = max(height, row + 1), max(width, column + 1)
                if kind in _ERROR_CELLS:
                    found.texts[row, column] = _ERRORS.get(body[8], "#ERROR!")
                elif kind in _NUMBER_CELLS and (code := self._formats.get(style & 0xFFFFFF)):
                    found.formats.setdefault(column, set()).add(code)
                    if re.fullmatch("00+", code):
                        found.widths[row, column] = len(code)
        check_extent(self._source, sheet, height, width)
        return found

    def _read_formats(self) -> dict[int, str]:
        """By style, the number formats that the workbook defines itself."""
        if "xl/styles.bin" not in self._archive.namelist():
            return {}
        codes, used = {}, []
        for kind, body in _records(self._archive.read("xl/styles.bin")):
            if kind == _NUMBER_FORMAT:
                codes[body[:2]] = _text(body[2:])[0]
            elif kind == _CELL_STYLES_BEGIN:
                used = []
            elif kind == _STYLE:
                used.append(body[2:4])
        return {style: codes[number] for style, number in enumerate(used) if number in codes}


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each starts with its kind and its length, in bytes of which the top bit says "more"."""
    place = 0
    while place < len(data):
        header = []
        for _ in range(2):
            number = shift = 0
            while data[place] & 0x80 and shift < 21:
                number |= (data[place] & 0x7F) << shift
                place, shift = place + 1, shift + 7
            header.append(number | data[place] << shift)
            place += 1
        kind, length = header
        yield kind, data[place : place + length]
        place += length


def _text(body: bytes) -> tuple[str, bytes]:
    end = 4 + 2 * struct.unpack_from("<I", body)[0]
    return body[4:end].decode("utf-16-le"), body[end:]


def xls_sheets(file: TableFile, data: bytes) -> Sheets:
    """Read .xls with xlrd, which unlike calamine reports errors, formats and the date system."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    except MemoryError:
        raise
    except Exception as error:  # xlrd meets damage with errors of every type
        raise ValueError(error) from None
    formats = [book.format_map[style.format_key].format_str for style in book.xf_list]

    def load(name: str) -> Sheet:
        sheet, found = book.sheet_by_name(name), Corrections()
        found.merged += [(top, end - 1, left) for top, end, left, _ in sheet.merged_cells]

        def value(column: int, cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return _ERRORS.get(cell.value, "#ERROR!")
            if cell.ctype == xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
            if cell.ctype == xlrd.XL_CELL_NUMBER:
                code = formats[cell.xf_index]
                found.formats.setdefault(column, set()).add(code)
                return padded(cell.value, len(code)) if re.fullmatch("00+", code) else cell.value
            return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

        rows = [[value(*place) for place in enumerate(row)] for row in sheet.get_rows()]
        return found.applied_to(rows)

    visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    return Sheets(visible, load, EXCEL_1904_DAY_ZERO if book.datemode else None)
