"""What a format of table file is: its endings, its reader and its writer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..columns.cells import Cells
from ..options import TableOptions
from .location import TableFile

OWN_FORMAT = "own"


@dataclass(frozen=True)
class Layout:
    """Where a table lies in its file. Rows count from 1, as a spreadsheet shows them."""

    ending: str
    """The ending of its format, inside any archive or folder. A query has none."""
    sheet: str | None = None
    encoding: str | None = None
    """A codec that reads a byte-order mark as a character, and so writes it back."""
    delimiter: str | None = None
    header_row: int = 0
    """The rows above it are titles. It is 0 if there is no header."""


@dataclass(frozen=True)
class RawTable:
    """Columns as a file holds them, before anything is decided about their meaning."""

    columns: list[Cells]
    layout: Layout
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class TableFormat:
    """A reader can hand its result to `table_of_rows` or `table_of_arrow`, which do the rest."""

    endings: tuple[str, ...]
    read: Callable[[TableFile, TableOptions], RawTable]
    write: Callable[[pd.DataFrame, Path, Layout], None] | None = None
    settings: tuple[str, ...] = ()
    """Which it takes, of the settings that only some formats have."""
    passed_as: str | None = OWN_FORMAT
    """The ending under which a command gets such a table. None leaves it to the other side's
    file, and failing that it is CSV."""
    growth: float = 4
    """The bytes of memory that reading takes for each byte of the file."""
