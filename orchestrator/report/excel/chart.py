"""The waterfall as an Excel chart: stacked bars on an unseen base, worked out by formulas.

Every version of Excel and LibreOffice draws this form, and it can cross zero.
"""

from typing import Any

from rich.cells import cell_len

from ..content.bridge import COLOURS, Bridge
from ..content.figures import Figures
from ..content.text import shorten
from .sheet import Book, Formula, Sheet, number_format

_NAME = "Waterfall"
_FONT = {"size": 9, "color": "#1c2330"}
_BASE = 4
"""The column of the first series. Each kind of bar then has two: above and below zero."""


def waterfall_chart(
    book: Book, steps: Bridge, figures: Figures, width: int, name: str = _NAME
) -> tuple[Any, int]:
    """The chart and its height, in pixels. `write_series` adds the sheet that feeds it."""
    count = len(steps.bars)
    words = [word for bar in steps.bars for word in [bar.text, *bar.label.split()]]
    upright = max(map(cell_len, words)) * 6.5 <= width / count
    upright = upright and all(cell_len(bar.label) * 3 <= width / count for bar in steps.bars)
    chart: Any = book.add_chart({"type": "column" if upright else "bar", "subtype": "stacked"})
    fills = [{"none": True}, *({"color": colour} for colour in COLOURS.values() for _ in range(2))]
    for column, fill in enumerate([*fills, {"none": True}], _BASE):
        series = {
            "name": [name, 0, column],
            "categories": [name, 1, 0, count, 0],
            "values": [name, 1, column, count, column],
            "fill": fill,
            "border": {"none": True},
            "gap": 60,
        }
        if column == _BASE + len(fills):  # an unseen last bar carries the figure
            texts = [{"value": bar.text, "font": _FONT} for bar in steps.bars]
            series["data_labels"] = {"value": True, "position": "inside_base", "custom": texts}
        chart.add_series(series)

    names = {"num_font": _FONT, "line": {"color": "#a3aab5"}, "label_position": "low"}
    names |= {"major_tick_mark": "none", "reverse": not upright, "interval_unit": 1}
    scale: dict[str, Any] = {"num_font": _FONT, "line": {"none": True}, "major_tick_mark": "none"}
    scale |= {"major_gridlines": {"visible": True, "line": {"color": "#e3e6ea"}}}
    scale |= {"num_format": number_format(figures.decimals)["num_format"]}
    if steps.origin:
        scale["min" if steps.origin > 0 else "max"] = steps.origin / figures.units.scale
    chart.set_x_axis(names if upright else scale)
    chart.set_y_axis(scale if upright else names)
    chart.set_legend({"none": True})
    chart.set_chartarea({"border": {"none": True}})
    height = 340 if upright else 60 + 26 * count
    chart.set_size({"width": width, "height": height})
    return chart, height


def write_series(book: Book, steps: Bridge, figures: Figures, name: str = _NAME) -> None:
    scale = figures.units.scale
    sides = [f"{kind}, {side} zero" for kind in COLOURS for side in ("above", "below")]
    sheet = Sheet(book, name, [36] + [14] * (5 + len(sides)))
    sheet.headings(["bar"], ["figure", "start", "end", "base", *sides, "room for the figure"])
    levels = [steps.origin / scale, *(bar.end / scale for bar in steps.bars)]
    room = (max(levels) - min(levels)) / 10
    for bar in steps.bars:
        low, high = sorted((bar.start / scale, bar.end / scale))
        span = f"{sheet.at(2)}:{sheet.at(3)}"
        least, most = f"MIN({span})", f"MAX({span})"
        start = 0.0 if bar.kind == "total" else Formula(f"D{sheet.row}", bar.start / scale)
        end = Formula(f"{sheet.at(2)}+{sheet.at(1)}", bar.end / scale)
        base = Formula(f"MAX(0,{least})+MIN(0,{most})", max(0, low) + min(0, high))
        above = Formula(f"MAX(0,{most})-MAX(0,{least})", max(0, high) - max(0, low))
        below = Formula(f"MIN(0,{least})-MIN(0,{most})", min(0, low) - min(0, high))
        bars = [x if kind == bar.kind else None for kind in COLOURS for x in (above, below)]
        row = [shorten(bar.label, 60), bar.value / scale, start, end, base, *bars]
        row.append(room if high >= -low else -room)
        sheet.add(row, [{}, number_format(figures.decimals)])
