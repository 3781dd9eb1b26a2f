"""A worksheet that writes each value as what it is, so that no name can become a formula."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.utility import xl_rowcol_to_cell

from .text import printable

HEADING = {"bottom": 1, "font_color": "#5d6675", "text_wrap": True}
RIGHT = {"align": "right"}


@dataclass(frozen=True)
class Formula:
    text: str
    value: float | str
    """Kept in the file, for readers that do not calculate."""


class Book(xlsxwriter.Workbook):
    def __init__(self, target: Any) -> None:
        super().__init__(target, {"in_memory": True})
        self._looks: dict[tuple, Format] = {}

    def look(self, style: dict[str, Any]) -> Format:
        key = tuple(style.items())
        if key not in self._looks:
            self._looks[key] = self.add_format(style)
        return self._looks[key]


class Sheet:
    """Filled from the top, one row at a time."""

    def __init__(self, book: Book, name: str, widths: Sequence[float]) -> None:
        self.book, self.cells, self.row = book, book.add_worksheet(name), 0
        for column, width in enumerate(widths):
            self.cells.set_column(column, column, width)
        self.cells.hide_gridlines(2)
        self.cells.fit_to_pages(1, 0)
        self.cells.set_footer("&L&A&R&P of &N")
        if sum(widths) > 110:
            self.cells.set_landscape()

    def at(self, column: int) -> str:
        """The address of a cell in the row that is written next."""
        return xl_rowcol_to_cell(self.row, column)

    def headings(self, texts: Sequence[str], figures: Sequence[str] = ()) -> None:
        """The first row of a sheet that is one table. `figures` head the columns of numbers."""
        self.add([*texts, *figures], [HEADING] * len(texts) + [HEADING | RIGHT] * len(figures))
        self.cells.freeze_panes(1, 0)
        self.cells.repeat_rows(0)

    def add(self, values: Iterable[Any], styles: Sequence[dict[str, Any]] = ({},)) -> None:
        """The last style serves for the rest of the row."""
        for column, value in enumerate(values):
            self._write(column, value, self.book.look(styles[min(column, len(styles) - 1)]))
        self.row += 1

    def paragraph(self, text: str, columns: int, lines: int, style: dict[str, Any]) -> None:
        style = style | {"text_wrap": True, "valign": "top"}
        self.cells.merge_range(self.row, 0, self.row, columns - 1, "", self.book.look(style))
        self.cells.set_row(self.row, min(1.4 * style.get("font_size", 11) * lines, 400))
        self.add([text], [style])

    def _write(self, column: int, value: Any, look: Format) -> None:
        place = self.row, column
        if isinstance(value, Formula):
            self.cells.write_formula(*place, f"={value.text}", look, value.value)
        elif isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
            # XlsxWriter would take the whole for its own markup.
            self.cells.write_rich_string(*place, "<", "r", printable(value[2:]), look)
        elif isinstance(value, str) and value:
            self.cells.write_string(*place, printable(value), look)
        elif isinstance(value, float | int) and math.isfinite(value):
            self.cells.write_number(*place, value, look)
        else:
            self.cells.write_blank(*place, None, look)


def number_format(decimals: int, *, signed: bool = False) -> dict[str, Any]:
    digits = "#,##0" + ("." + "0" * min(decimals, 30) if decimals else "")
    return {"num_format": f"+{digits};-{digits};{digits}" if signed else digits} | RIGHT
