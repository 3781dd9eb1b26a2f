"""What calamine does not report: it reads an error or an uncalculated formula as blank or 0."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from xlsxwriter.utility import xl_cell_to_rowcol

from ..columns.cells import UNCALCULATED
from ..columns.date_text import EXCEL_1904_DAY_ZERO
from ..columns.number_text import currency_of_format
from .location import TableFile
from .workbook_sheets import MOST_CELLS, Corrections, check_archive, check_extent

_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ />]""")
_FILLED_CELL = re.compile(rb""" r=["']([A-Z]+)(\d+)["'][^>/]*>""")
_STYLED_NUMBER = re.compile(rb"""c r=["']([A-Z]+)\d+["'] s=["'](\d+)["'](?: t=["']n["'])?>""")
_TRUE, _FALSE = ("1", "true"), ("0", "false")


class WorkbookXml:
    def __init__(self, file: TableFile, data: bytes) -> None:
        self._source = file.name
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        check_archive(file, self._archive)
        book = self._parse("xl/workbook.xml")
        targets = {
            link.attrib["Id"]: link.attrib["Target"].removeprefix("/").removeprefix("xl/")
            for link in self._parse("xl/_rels/workbook.xml.rels")
        }
        self._paths = {
            sheet.attrib["name"]: f"xl/{targets[value]}"
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for attribute, value in sheet.items()
            if attribute.endswith("}id") and value
        }
        settings = {k: v for found in book.iterfind("{*}calcPr") for k, v in found.items()}
        # Libraries that cannot calculate write 0 for each result, and ask Excel to do it on load.
        self._zero_is_placeholder = settings.get("fullCalcOnLoad") in _TRUE
        self._results_are_stale = settings.get("calcCompleted") in _FALSE
        is_1904 = any(one.get("date1904") in _TRUE for one in book.iterfind("{*}workbookPr"))
        self.day_zero = EXCEL_1904_DAY_ZERO if is_1904 else None
        formats = self._read_formats()
        # Formats such as 00000 show the number 7 as a code.
        self._padded_widths = {s: len(f) for s, f in formats.items() if re.fullmatch("00+", f)}
        self._money = {s: code for s, code in formats.items() if currency_of_format(code)}

    def corrections(self, sheet: str) -> Corrections:
        xml = self._archive.read(self._paths[sheet])
        self._check_extent(sheet, xml)
        found = Corrections()
        if self._padded_widths or _ERROR_OR_FORMULA.search(xml):
            found.texts = {at: text for at, cell in _cells(xml) if (text := self._correction(cell))}
        for letter, style in set(_STYLED_NUMBER.findall(xml)) if self._money else ():
            if code := self._money.get(style.decode()):
                column = xl_cell_to_rowcol(f"{letter.decode()}1")[1]
                found.formats.setdefault(column, set()).add(code)
        return found

    def _correction(self, cell: ElementTree.Element) -> str | None:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v")
        if kind == "e":
            return value if value and value.endswith(("!", "?", "N/A")) else "#ERROR!"
        if cell.find("{*}f") is not None and (
            self._results_are_stale
            or value is None
            or (value == "" and kind != "str")
            or (value == "0" and self._zero_is_placeholder)
        ):
            return UNCALCULATED
        width = self._padded_widths.get(cell.get("s", "0"), 0)
        if kind == "n" and value and value.isdecimal() and len(value) < width:
            return value.zfill(width)
        return None

    def _read_formats(self) -> dict[str, str]:
        """By style, the number formats that the workbook defines itself."""
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._parse("xl/styles.xml")
        codes = {
            style.get("numFmtId"): style.get("formatCode", "")
            for style in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
        return {str(index): codes[used] for index, used in enumerate(formats) if used in codes}

    def _check_extent(self, sheet: str, xml: bytes) -> None:
        letters, height = {b"A"}, 0
        for cell in _FILLED_CELL.finditer(xml):
            letters.add(cell[1])
            height = max(height, int(cell[2]))
        last = max(letters, key=lambda letter: (len(letter), letter)).decode()
        width = xl_cell_to_rowcol(f"{last}1")[1] + 1 if len(last) <= 3 else MOST_CELLS + 1
        check_extent(self._source, sheet, height, width)

    def _parse(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(path))


def _cells(xml: bytes) -> Iterator[tuple[tuple[int, int], ElementTree.Element]]:
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            # A row or a cell with no address follows the one before it.
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                address = cell.get("r")
                column = xl_cell_to_rowcol(address)[1] if address else column + 1
                yield (row, column), cell
            element.clear()
