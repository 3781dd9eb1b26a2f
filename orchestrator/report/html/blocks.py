"""The pieces that a section of the page is made of. All of them escape the text they are given."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure
from rich.cells import cell_len

from ...study.changes import number_text
from .. import data
from ..content import wording
from ..content.bridge import COLOURS
from ..content.figures import MINUS
from ..content.statement import Line
from ..content.text import printable
from . import charts

_CHARACTERS_ACROSS = 92


@dataclass(frozen=True)
class Scale:
    """Places values along a small drawing, in percent of its length."""

    low: float
    high: float

    @classmethod
    def over(cls, values: Iterable[float | None]) -> "Scale":
        finite = [value for value in values if value is not None and math.isfinite(value)]
        return cls(min(finite, default=0.0), max(finite, default=0.0))

    def at(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return round(2 + 96 * min(max(share, 0), 1), 1)


def heading(text: str) -> Markup:
    return Markup("<h2>{}</h2>").format(printable(text))


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(_prose(text))


def aside(text: str) -> Markup:
    """Small grey text that says how to read what follows."""
    return Markup('<p class="aside">{}</p>').format(_prose(text))


def table(headings: Sequence[str], lines: Sequence[Line], unit: str, caption: str = "") -> Markup:
    """Named lines of figures, as `statement.statement` and `statement.totalled` make them. A
    table too wide for a printed page is cut into even parts."""
    figures = (text for line in lines for text in line.texts)
    words = (min(cell_len(word), 14) for heading in headings for word in heading.split())
    widest = max([1, *map(len, figures), *words])
    count = math.ceil(len(headings) / max(_CHARACTERS_ACROSS // widest, 1))
    size = math.ceil(len(headings) / count)
    return Markup("").join(
        _part(
            "table",
            headings[start : start + size],
            [replace(line, texts=line.texts[start : start + size]) for line in lines],
            unit,
            caption + ", continued" * bool(start and caption),
        )
        for start in range(0, len(headings), size)
    )


def grid(
    headings: Sequence[str], rows: Sequence[Sequence[str]], caption: str = "", names: int = 1
) -> Markup:
    """Any other table. Its first `names` columns are words, and the rest are figures."""
    return _part("grid", headings, rows, caption, names)


def facts(titled: Iterable[tuple[str, str]]) -> Markup:
    """A title on the left of each text."""
    return _part("facts", list(titled))


def chart(figure: Figure, description: str) -> Markup:
    return _part("chart", Markup(charts.svg(figure)), description)


def template(name: str, **values: Any) -> Markup:
    """A file of templates/, for what the other blocks cannot draw."""
    return Markup(_templates().get_template(name).render(values))


def _part(macro: str, *arguments: Any) -> Markup:
    return getattr(_templates().get_template("parts.html").module, macro)(*arguments)


def _prose(text: str) -> Markup:
    """A sign stays on its figure's line, and a setting's name is set as code."""
    html = str(escape(printable(text)))
    html = re.sub(
        rf"[+{MINUS}][^\s\d&]{{0,4}}\d[\d.,]*\w*", r'<span class="signed">\g<0></span>', html
    )
    return Markup(re.sub(r"`([a-z_]+(?: = [\w.+-]+)?)`", r"<code>\1</code>", html))


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = {"colours": COLOURS, "data": data, "wording": wording, "Scale": Scale}
    templates.globals.update(helpers)  # pyright: ignore[reportCallIssue, reportArgumentType]
    templates.filters["number"] = lambda x, digits=6: number_text(x, digits).replace("-", MINUS)
    templates.filters["prose"] = _prose
    templates.filters["count"] = "{:,}".format
    return templates
