"""A worksheet that writes each value as what it is, so that no name can become a formula."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.utility import xl_rowcol_to_cell

from ...audit.record import Record, Units
from ..content.figures import Figures
from ..content.statement import Line
from ..content.text import printable, wrap

Style: TypeAlias = dict[str, Any]
GREY: Style = {"font_color": "#5d6675"}
HEADING: Style = GREY | {"bottom": 1, "valign": "bottom"}
RIGHT: Style = {"align": "right"}
LOOKS: dict[str, Style] = {
    "total": {"bold": True, "bg_color": "#f1f3f6"},
    "gap": {"bold": True, "top": 1},
    "group": {"bold": True},
    "input": {},
    "adjustment": {"italic": True},
}
FIGURE_WIDTH = 20
_LINE, _TALLEST = 15, 409  # points


@dataclass(frozen=True)
class Formula:
    text: str
    value: Any
    """Kept in the file, for readers that do not calculate."""


class Book(xlsxwriter.Workbook):
    def __init__(self, target: Any) -> None:
        super().__init__(target, {"in_memory": True})
        self._looks: dict[tuple, Format] = {}

    def look(self, style: Style) -> Format:
        key = tuple(style.items())
        if key not in self._looks:
            self._looks[key] = self.add_format({"text_wrap": True, "valign": "top"} | style)
        return self._looks[key]


class Sheet:
    """Filled from the top. Rows grow to fit their text, and columns to fit their figures."""

    def __init__(self, book: Book, name: str, widths: Sequence[int]) -> None:
        self.book, self.cells, self.row = book, book.add_worksheet(name), 0
        self.widths = list(widths)
        for column, width in enumerate(widths):
            self.cells.set_column(column, column, width)
        self.cells.hide_gridlines(2)
        self.cells.fit_to_pages(1, 0)
        self.cells.set_footer("&L&A&R&P of &N")
        if sum(widths) > 120:
            self.cells.set_landscape()

    def at(self, column: int) -> str:
        """The address of a cell in the row that is written next."""
        return xl_rowcol_to_cell(self.row, column)

    def headings(self, texts: Sequence[str], figures: Sequence[str] = ()) -> None:
        """The first row of a sheet that is one table. `figures` head the columns of numbers."""
        self.add([*texts, *figures], [HEADING] * len(texts) + [HEADING | RIGHT] * len(figures))
        self.cells.freeze_panes(1, 0)
        self.cells.repeat_rows(0)

    def add(self, values: Iterable[Any], styles: Sequence[Style] = ({},), level: int = 0) -> None:
        """The last style serves for the rest of the row. A row with a level can be folded away."""
        lines = 1
        for column, value in enumerate(values):
            style = styles[min(column, len(styles) - 1)]
            self._write(column, value, self.book.look(style))
            shown = value.value if isinstance(value, Formula) else value
            if isinstance(shown, str):
                lines = max(lines, _lines(shown, self.widths[column] - style.get("indent", 0)))
            elif shown is not None:
                self._widen(column, len(f"{shown:+,.0f}") + _decimals(style) + 2)
        self.cells.set_row(self.row, min(_LINE * lines, _TALLEST), None, {"level": min(level, 7)})
        self.row += 1

    def paragraph(self, text: str, style: Style) -> None:
        """Across the whole sheet."""
        look, size = self.book.look(style), style.get("font_size", 11) / 11
        self.cells.merge_range(self.row, 0, self.row, len(self.widths) - 1, "", look)
        self._write(0, text, look)
        lines = _lines(text, int(sum(self.widths) / size))
        self.cells.set_row(self.row, min(_LINE * size * lines + 6, _TALLEST))
        self.row += 1

    def _widen(self, column: int, width: int) -> None:
        if width > self.widths[column]:
            self.widths[column] = min(width, 60)
            self.cells.set_column(column, column, self.widths[column])

    def _write(self, column: int, value: Any, look: Format) -> None:
        place = self.row, column
        if isinstance(value, Formula):
            self.cells.write_formula(*place, f"={value.text}", look, value.value)
        elif isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
            # XlsxWriter would mistake this text for its own rich-text markup.
            self.cells.write_rich_string(*place, "<", "r", printable(value[2:]), look)
        elif isinstance(value, str) and value:
            self.cells.write_string(*place, printable(value), look)
        elif isinstance(value, float | int) and math.isfinite(value):
            self.cells.write_number(*place, value, look)
        else:
            self.cells.write_blank(*place, None, look)


def _lines(text: str, width: int) -> int:
    return 1 if len(text) * 2 <= width else len(wrap(text, width))


def _decimals(style: Style) -> int:
    return len(style.get("num_format", "").partition(";")[0].partition(".")[2])


def number_format(decimals: int, *, signed: bool = False) -> Style:
    digits = "#,##0" + ("." + "0" * min(decimals, 30) if decimals else "")
    return {"num_format": f"+{digits};-{digits};{digits}" if signed else digits} | RIGHT


def line_styles(line: Line, figures: Figures) -> list[Style]:
    """The styles of a line's name and of its figures."""
    look, inset = LOOKS[line.kind], {"align": "left", "indent": min(line.inset, 15)}
    return [look | inset, look | number_format(figures.decimals, signed=line.kind != "total")]


def unscaled(record: Record, output: int = 0) -> Style:
    """The number format for an output's figures in the forecast's own units."""
    return number_format(max(Figures.fitted(record, output, Units(), "-").decimals, 2))
