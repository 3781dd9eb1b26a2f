"""An input's two tables: read from files or queries, made to agree, and checked together."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...workers.formats.tables import Table, align_tables, load_arrow, load_table
from ...workers.formats.tables.files.formats import ending_for_commands
from ...workers.formats.tables.files.location import ending_of, shown
from .query import Query
from .spec import InputSpec, Side
from .table_warnings import odd_scales, other_currencies


class TablePair(NamedTuple):
    before: pd.DataFrame
    after: pd.DataFrame
    suffix: str
    """A program gets one format in every run: that of the after file."""
    sheet: str | None
    """The name of the sheet in the after file, if that is a workbook."""


def read_side(
    side: Side, spec: InputSpec | None, folder: Path, locate: Callable[[str], str | Path]
) -> Table | None:
    """Read one side's table. None if it names neither a table's file nor a query."""
    key, split = (spec.key, spec.split or {}) if spec else ([], {})
    names = [*key, *(column for columns in split.values() for column in columns)]
    if spec and spec.split_by:
        names = [*key, spec.split_by]
    if isinstance(side.table, Query):
        result = side.table.result(folder)
        return load_arrow(side.table.name, result, side.options, text_columns=key, names=names)
    if isinstance(side.table, str):
        return load_table(locate(side.table), side.options, text_columns=key, names=names)
    return None


def aligned(
    before: Table | pd.DataFrame, after: Table | pd.DataFrame, warn: Callable[[str], None]
) -> TablePair:
    """DataFrames that the caller made are left as they are, unless the other side was read."""
    sides = before, after
    old, new = (side.frame if isinstance(side, Table) else side for side in sides)
    read = [side for side in sides if isinstance(side, Table)]
    if not read:
        return TablePair(old, new, ".csv", None)
    for doubt in (doubt for table in read for doubt in table.warnings):
        warn(doubt)
    old, new = align_tables(old, new, {name for table in read for name in table.declared}, warn)
    signs = [side.currencies if isinstance(side, Table) else {} for side in sides]
    for doubt in (*odd_scales(old, new), *other_currencies(old, new, signs)):
        warn(doubt)
    layouts = [table.layout for table in reversed(read)]
    for layout in layouts:
        if suffix := ending_for_commands(layout.ending):
            return TablePair(old, new, suffix, layout.sheet)
    return TablePair(old, new, ".csv", None)


def suffix_by_name(spec: InputSpec) -> str:
    """The ending under which a command gets the table, when only one side is a file."""
    named = (side.table for side in (spec.after, spec.before) if isinstance(side.table, str))
    return next(filter(None, (ending_for_commands(ending_of(shown(n))) for n in named)), ".csv")
