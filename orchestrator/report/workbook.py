"""The Excel workbook. Its first sheet is in the study's units, and its tables in the forecast's."""

import io

from ..audit.record import Record
from . import data
from .content.view import View
from .excel.sheet import Book
from .sections import SECTIONS


def workbook(record: Record) -> bytes:
    data.headline_name(record)
    view, content = View(record), io.BytesIO()
    with Book(content) as book:
        for section in SECTIONS:
            section.sheets(book, view)
    return content.getvalue()
