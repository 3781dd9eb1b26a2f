"""What calamine leaves unsaid: it reads an error or an uncalculated formula as blank or 0."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from xlsxwriter.utility import xl_cell_to_rowcol

from .....errors import StudyError
from ..columns.cells import UNCALCULATED

MOST_UNPACKED_BYTES = 2 * 2**30
MOST_CELLS = 50_000_000
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ />]""")
_FILLED_CELL = re.compile(rb""" r=["']([A-Z]+)(\d+)["'][^>/]*>""")
_TRUE, _FALSE = ("1", "true"), ("0", "false")


class WorkbookXml:
    def __init__(self, source: str, data: bytes) -> None:
        self._source = source
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in self._archive.infolist()) > MOST_UNPACKED_BYTES:
            raise StudyError(
                f"{source} unpacks to more than the limit of {MOST_UNPACKED_BYTES // 2**30} GiB. "
                "Save the table as CSV or Parquet."
            )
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
        self._padded_widths = self._read_padded_widths()

    def corrections(self, sheet: str) -> dict[tuple[int, int], str]:
        """By row and column, the text of each cell that calamine would misread."""
        xml = self._archive.read(self._paths[sheet])
        self._check_extent(sheet, xml)
        if not (self._padded_widths or _ERROR_OR_FORMULA.search(xml)):
            return {}
        return {place: text for place, cell in _cells(xml) if (text := self._correction(cell))}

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

    def _read_padded_widths(self) -> dict[str, int]:
        """By style, the width of formats such as 00000, which show the number 7 as a code."""
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._parse("xl/styles.xml")
        widths = {
            style.get("numFmtId"): len(code)
            for style in styles.iterfind("{*}numFmts/{*}numFmt")
            if re.fullmatch("00+", code := style.get("formatCode", ""))
        }
        formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
        return {str(index): widths[used] for index, used in enumerate(formats) if used in widths}

    def _check_extent(self, sheet: str, xml: bytes) -> None:
        """Calamine fills the whole rectangle from A1, so one far-off cell can exhaust memory."""
        letters, height = {b"A"}, 0
        for cell in _FILLED_CELL.finditer(xml):
            letters.add(cell[1])
            height = max(height, int(cell[2]))
        last = max(letters, key=lambda letter: (len(letter), letter)).decode()
        if height * (xl_cell_to_rowcol(f"{last[:3]}1")[1] + 1) > MOST_CELLS or len(last) > 3:
            raise StudyError(
                f"{self._source}, sheet {sheet!r} reaches row {height:,} and column {last}, past "
                f"the limit of {MOST_CELLS:,} cells. Delete stray cells, or save the table as CSV."
            )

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
