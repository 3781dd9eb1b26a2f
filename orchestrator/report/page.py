"""The HTML page, and the part of it that a notebook shows."""

from ..audit.record import Record
from . import data
from .content.view import View
from .html import blocks
from .sections import SECTIONS, contributions, opening


def page(record: Record) -> str:
    data.headline_name(record)
    view = View(record)
    body = [block for section in SECTIONS for block in section.page(view)]
    return str(blocks.template("page.html", record=record, body=body))


def fragment(record: Record) -> str:
    data.headline_name(record)
    view = View(record)
    body = [*opening.page(view, with_drivers=False), *contributions.page(view)]
    body += map(blocks.aside, view.lead.notes)
    return str(blocks.template("notebook.html", body=body))
