"""What every kind of workbook comes down to: sheets of rows of values."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from xlsxwriter.utility import xl_col_to_name

from .....errors import StudyError
from ..columns.cells import MERGED
from .archives import check_unpacked_size
from .location import TableFile
from .memory import check_memory

MOST_UNPACKED_BYTES = 2 * 2**30
MOST_CELLS = 50_000_000
_BYTES_A_CELL = 80


@dataclass(frozen=True)
class Sheet:
    rows: list[list[Any]]
    formats: dict[int, set[str]]
    """By column, the number formats of its numbers, which may name a currency."""


@dataclass(frozen=True)
class Sheets:
    is_visible: dict[str, bool]
    load: Callable[[str], Sheet]
    day_zero: datetime | None
    """What its day counts start from, if that is not the usual."""


@dataclass
class Corrections:
    """What a plain reading of a sheet's values gets wrong. Places are (row, column), from 0."""

    texts: dict[tuple[int, int], str] = field(default_factory=dict)
    widths: dict[tuple[int, int], int] = field(default_factory=dict)
    """The widths that formats such as 00000 give to cells, which show the number 7 as a code."""
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The top row, bottom row and left column of each range."""
    formats: dict[int, set[str]] = field(default_factory=dict)

    def applied_to(self, rows: list[list[Any]]) -> Sheet:
        texts = dict(self.texts)
        for (row, column), width in self.widths.items():
            texts[row, column] = padded(rows[row][column], width)
        for top, bottom, left in self.merged:
            if top < len(rows) and any(cell != "" for cell in rows[top][left : left + 1]):
                texts |= {(row, left): MERGED for row in range(top + 1, len(rows))[: bottom - top]}
        if texts:
            height = max(len(rows), *(row + 1 for row, _ in texts))
            width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in texts))
            rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
            for (row, column), text in texts.items():
                rows[row][column] = text
        return Sheet(rows, self.formats)


def padded(number: Any, width: int) -> Any:
    is_short = type(number) in (int, float) and 0 <= number < 10 ** (width - 1) and not number % 1
    return str(int(number)).zfill(width) if is_short else number


def check_archive(file: TableFile, archive: zipfile.ZipFile) -> None:
    size = sum(part.file_size for part in archive.infolist())
    if size > MOST_UNPACKED_BYTES:
        raise StudyError(
            f"{file.name} unpacks to more than the limit of {MOST_UNPACKED_BYTES // 2**30} GiB. "
            "Save the table as CSV or Parquet."
        )
    check_unpacked_size(file.name, size, file.size)


def check_extent(source: str, sheet: str, height: int, width: int) -> None:
    """Calamine fills the whole rectangle from A1, so one far-off cell can exhaust memory."""
    if height * width > MOST_CELLS:
        raise StudyError(
            f"{source}, sheet {sheet!r} reaches row {height:,} and column "
            f"{xl_col_to_name(width - 1)}, past the limit of {MOST_CELLS:,} cells. Delete stray "
            "cells, or save the table as CSV."
        )
    check_memory(source, height * width * _BYTES_A_CELL)
