"""Read tables as people save them, and refuse what could be misread."""

from .align import align_tables
from .files.location import read_bytes
from .options import TableOptions
from .read import Table, load_arrow, load_table, read_table

__all__ = [
    "Table",
    "TableOptions",
    "align_tables",
    "load_arrow",
    "load_table",
    "read_bytes",
    "read_table",
]
