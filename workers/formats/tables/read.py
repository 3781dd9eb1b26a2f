"""From a file to a DataFrame, by one way for every format: cells, rows, names, readings, values."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....errors import StudyError, listing, suggestion
from .columns.cells import TEXT, Cells, any_true, blanked, pc
from .columns.decide import decide
from .columns.names import respelled
from .columns.readings import Readings, dates_or_text, readings
from .columns.text import text_series
from .columns.text_bytes import may_hold
from .files.archives import ARCHIVES, unpack
from .files.columnar import table_of_arrow
from .files.format import Layout, RawTable
from .files.formats import FORMATS, by_ending, format_of
from .files.location import Folder, find, shown
from .files.memory import check_memory, out_of_memory
from .files.parts import read_parts
from .options import TableOptions
from .rows.odd_rows import check_rows
from .rows.selection import chosen_rows

_DEFAULTS = TableOptions()


@dataclass(frozen=True)
class Table:
    """A table, with what was learnt of its file in reading it."""

    frame: pd.DataFrame
    layout: Layout
    cells: dict[str, Cells]
    """Each column as the file spells it, with its `position` there and its `rows`' numbers. Any
    other row under the header is empty or was left out. They take as much memory as the frame."""
    currencies: dict[str, frozenset[str]]
    declared: frozenset[str]
    """The columns whose type, or whose spellings of a blank, the study has settled."""
    warnings: list[str]


def read_table(
    location: str | Path,
    options: TableOptions = _DEFAULTS,
    *,
    text_columns: Iterable[str] = (),
    names: Iterable[str] = (),
) -> pd.DataFrame:
    """The frame alone, without the warnings that `load_table` gives with it."""
    return load_table(location, options, text_columns=text_columns, names=names).frame


def load_table(
    location: str | Path,
    options: TableOptions = _DEFAULTS,
    *,
    text_columns: Iterable[str] = (),
    names: Iterable[str] = (),
) -> Table:
    """`text_columns` are keys, read exactly. A header that matches one of `names` is so spelled."""
    keys = list(text_columns)
    try:
        return _interpreted(_raw_table(location, options, keys), options, keys, [*keys, *names])
    except MemoryError:
        raise out_of_memory(shown(location)) from None


def load_arrow(
    source: str,
    table: pa.Table,
    options: TableOptions = _DEFAULTS,
    *,
    text_columns: Iterable[str] = (),
    names: Iterable[str] = (),
) -> Table:
    """Like `load_table`, for a table that comes from no file, such as a query's result."""
    keys = list(text_columns)
    _check_settings(source, options, (), "a query")
    return _interpreted(table_of_arrow(source, table, Layout("")), options, keys, [*keys, *names])


def _raw_table(location: str | Path, options: TableOptions, keys: list[str]) -> RawTable:
    # A format may skip the columns that are not listed, so the list must have all that are needed.
    needed = [*keys, *options.where, *options.types, *_named(options.missing)]
    columns = options.columns and not options.transpose and (*options.columns, *needed)
    options = options.model_copy(update={"columns": columns or None})
    file = find(location)
    if isinstance(file, Folder):
        _check_settings(file.name, options, (), "a folder")
        return read_parts(file, options)
    taken = ("member",) if file.ending == ".zip" else ()
    if file.ending in ARCHIVES and file.size:
        file = unpack(file, options.member, by_ending())
    kind = format_of(file.name, file.ending) if file.size else None
    if not kind:
        raise StudyError(f"{file.name} is empty. Export it again.")
    _check_settings(file.name, options, (*taken, *kind.settings), file.ending)
    check_memory(file.name, kind.growth * file.size)
    return kind.read(file, options)


def _check_settings(source: str, options: TableOptions, taken: tuple[str, ...], kind: str) -> None:
    for setting in sorted({"member"}.union(*(one.settings for one in FORMATS)).difference(taken)):
        if getattr(options, setting) is not None:
            raise StudyError(f"{source}: `{setting}` has no meaning for {kind}. Remove it.")


def _interpreted(raw: RawTable, options: TableOptions, keys: list[str], names: list[str]) -> Table:
    warnings = list(raw.warnings)
    options = _in_spelling(options, names)
    table = _renamed(chosen_rows(raw.columns, options, warnings.append), options, keys, names)
    kept = _selected(table, options, keys)
    check_rows(table, options, keys, warnings.append)

    def read_column(cells: Cells) -> Readings:
        if cells.name in keys:
            return _key_readings(cells)
        read = _typed_readings if cells.is_typed else readings
        return read(cells, options.types.get(cells.name), options)

    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        columns = list(threads.map(read_column, kept))
        series = threads.map(_as_series, kept, decide(columns, raw.layout.delimiter or ""))
        frame = pd.DataFrame(dict(zip((c.name for c in kept), series, strict=True)), copy=False)
    warnings += [warning for column in columns for warning in column.warnings]
    declared = frame.columns if isinstance(options.missing, tuple) else [*keys, *options.types]
    return Table(
        frame,
        raw.layout,
        {cells.name: cells for cells in kept},
        {column.cells.name: column.currencies for column in columns if column.currencies},
        frozenset(declared),
        warnings,
    )


def _named(setting: Any) -> list[str]:
    return list(setting) if isinstance(setting, dict) else []


def _in_spelling(options: TableOptions, names: list[str]) -> TableOptions:
    """Settings may name a column as the file does, where the study spells it otherwise."""
    columns = options.columns and respelled(list(dict.fromkeys(options.columns)), names)
    update: dict[str, Any] = {"columns": columns}
    names = [*names, *(columns or ())]
    for setting in ("types", "missing"):
        if named := _named(given := getattr(options, setting)):
            update[setting] = dict(zip(respelled(named, names), given.values(), strict=True))
            names += update[setting]
    return options.model_copy(update=update)


def _renamed(
    table: list[Cells], options: TableOptions, keys: list[str], names: Iterable[str]
) -> list[Cells]:
    """The columns under the names that the study uses."""
    source = table[0].source
    wanted = [*keys, *(options.columns or ()), *options.types, *_named(options.missing)]
    header = [cells.name for cells in table]
    header[0] = header[0] or "Unnamed: 0"  # row labels from R or pandas, under pandas' own name
    header = respelled(header, [*wanted, *names])
    for name in wanted:
        if name not in header:
            raise StudyError(
                f"{source} has no column {name!r}. {suggestion(name, filter(None, header))} "
                "If the wrong row was taken for the header, set `header_row`."
            )
    return [replace(cells, name=name) for cells, name in zip(table, header, strict=True)]


def _selected(table: list[Cells], options: TableOptions, keys: list[str]) -> list[Cells]:
    source = table[0].source
    if options.columns:
        order = [*(key for key in keys if key not in options.columns), *options.columns]
        table = [cells for name in order for cells in table if cells.name == name]
    for name, count in Counter(cells.name for cells in table).items():
        letters = listing(cells.letter for cells in table if cells.name == name and cells.letter)
        if not name or count > 1:
            problem = f"{count} columns named {name!r}" if name else "values under no name"
            raise StudyError(
                f"{source} has {problem}{letters and f' (column {letters})'}. Give each column a "
                "name of its own. Or, beside the path, list those to keep under `columns`, or "
                "point to the names with `header_row`."
            )
    return table


def _key_readings(cells: Cells) -> Readings:
    cells = cells.spelled_out()
    if cells.is_number is not None:
        rounded = pc.and_(cells.is_number, pc.match_substring_regex(cells.values, r"^\d{16}|e\+"))
        if any_true(rounded):
            raise cells.error(
                rounded,
                "is a key stored as a number, which keeps only 15 digits. Export keys as text.",
            )
    text = cells.text()
    shortened = _shortened_keys(text)
    doubt = "is a key in scientific notation, as a spreadsheet shortens it. Export keys as text."
    warnings = [cells.remark(shortened, doubt)] if any_true(shortened) else []
    return Readings(cells, {"": text}, warnings=warnings)


def _shortened_keys(text: pa.ChunkedArray) -> Any:
    if not any(may_hold(chunk, [b"+"]) for chunk in text.chunks):
        return pa.array([False])
    return pc.match_substring_regex(text, r"^\d([.,]\d+)?[eE]\+\d+$")


def _typed_readings(cells: Cells, declared: str | None, options: TableOptions) -> Readings:
    """A file's own type stands unless the study overrides it."""
    if declared:
        return readings(cells.spelled_out(), declared, options)
    values = cells.values
    if values.type == TEXT:
        return dates_or_text(cells, options)
    if (missing := options.missing_in(cells.name)) and not pa.types.is_nested(values.type):
        values = blanked(values, cells.spelled_out().text(missing).is_null())
    return Readings(cells, {"": values})


def _as_series(cells: Cells, values: pa.ChunkedArray) -> pd.Series:
    if values.type == pa.bool_() and values.null_count:
        return values.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get)
    if values.type == pa.int64() and values.null_count:
        try:
            values = values.cast(pa.float64())
        except pa.ArrowInvalid:  # too long for a float, so they are codes
            values = values.cast(TEXT)
    if values.type == TEXT:
        return text_series(values)
    # One chunk would give a read-only view. Two are copied together, in memory that Arrow reuses.
    empty = [chunk[:0] for chunk in values.chunks[:1]]
    series = pa.chunked_array([*values.chunks, *empty], values.type).to_pandas()
    # Spreadsheets drop ".0", so in their files the values decide the type, not the spelling.
    if not cells.is_typed and values.type == pa.float64() and _all_whole(series.to_numpy()):
        return series.astype(np.int64)
    return series


def _all_whole(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and all(
        ((part == np.trunc(part)) & (np.abs(part) <= 2**53)).all()
        for part in (numbers[:100], numbers)
    )
