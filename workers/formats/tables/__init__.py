"""Read tables as people save them, and refuse what could be misread."""

from .align import align_tables
from .files.location import read_bytes
from .options import TableOptions
from .read import read_table

__all__ = ["TableOptions", "align_tables", "read_bytes", "read_table"]
