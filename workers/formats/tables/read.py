"""From a file to a DataFrame, by one way for every format: cells, names, readings, values."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ....errors import StudyError, listing, suggestion
from .columns.cells import TEXT, Cells, any_true, pc
from .columns.decide import decide
from .columns.names import respelled
from .columns.readings import Readings, dates_or_text, readings
from .files.columnar import as_text, read_columnar
from .files.delimited import read_delimited
from .files.location import read_bytes, shown
from .files.workbook import read_workbook
from .options import TableOptions
from .rows.layout import check_for_footer, check_for_sums

_SETTINGS_BY_ENDING = {  # those that only some formats have
    **dict.fromkeys([".csv", ".tsv", ".txt"], ("encoding", "delimiter", "header_row", "last_row")),
    ".xlsx": ("sheet", "header_row", "last_row"),
    **dict.fromkeys([".parquet", ".arrow", ".feather"], ()),
}
_DEFAULTS = TableOptions()


def read_table(
    location: str | Path,
    options: TableOptions = _DEFAULTS,
    *,
    text_columns: Iterable[str] = (),
    names: Iterable[str] = (),
) -> pd.DataFrame:
    """`text_columns` are keys, read exactly. A header that matches one of `names` is so spelled."""
    keys = list(text_columns)
    names = [*keys, *names]
    options = _in_spelling(options, names)
    table, delimiter = _read_cells(location, options)
    table = _select(table, options, keys, names)
    may_have_footer = bool(table[0].letter) and not options.last_row
    if may_have_footer:
        check_for_footer(table)

    def read_column(cells: Cells) -> Readings:
        if cells.name in keys:
            return Readings(cells, {"": _key_text(cells)})
        declared = options.types.get(cells.name)
        if cells.letter:
            return readings(cells, declared, options)
        return _typed_readings(cells, declared, options)

    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        columns = decide(list(threads.map(read_column, table)), delimiter)
        series = threads.map(_as_series, table, columns)
        frame = pd.DataFrame(dict(zip((c.name for c in table), series, strict=True)), copy=False)
    if may_have_footer:
        check_for_sums(table, frame)
    return frame


def _in_spelling(options: TableOptions, names: list[str]) -> TableOptions:
    """Settings may name a column as the file does, where the study spells it otherwise."""
    types = dict(zip(respelled(list(options.types), names), options.types.values(), strict=True))
    columns = options.columns and respelled(list(dict.fromkeys(options.columns)), names)
    return options.model_copy(update={"types": types, "columns": columns})


def _read_cells(location: str | Path, options: TableOptions) -> tuple[list[Cells], str]:
    source = shown(location)
    ending = Path(source).suffix.lower()
    if ending not in _SETTINGS_BY_ENDING:
        raise StudyError(
            f"{source} is not in a format that can be read as a table. Save it as one of "
            f"{listing(_SETTINGS_BY_ENDING)}, or pass it to the forecast unread, as a `file`."
        )
    for setting in sorted(set().union(*_SETTINGS_BY_ENDING.values())):
        if getattr(options, setting) is not None and setting not in _SETTINGS_BY_ENDING[ending]:
            raise StudyError(f"{source}: `{setting}` has no meaning for {ending}. Remove it.")
    data = read_bytes(location)
    if not data:
        raise StudyError(f"{source} is empty. Export it again.")
    if ending == ".xlsx":
        return read_workbook(source, data, options), ""
    if ending in (".parquet", ".arrow", ".feather"):
        return read_columnar(source, data, is_parquet=ending == ".parquet"), ""
    return read_delimited(source, data, options)


def _select(
    table: list[Cells], options: TableOptions, keys: list[str], names: Iterable[str]
) -> list[Cells]:
    """The columns to keep, under the names that the study uses."""
    source = table[0].source
    wanted = [*keys, *(options.columns or ()), *options.types]
    header = [cells.name for cells in table]
    header[0] = header[0] or "Unnamed: 0"  # row labels from R or pandas, under pandas' own name
    header = respelled(header, [*wanted, *names])
    for name in wanted:
        if name not in header:
            raise StudyError(
                f"{source} has no column {name!r}. {suggestion(name, filter(None, header))} "
                "If the wrong row was taken for the header, set `header_row`."
            )
    table = [replace(cells, name=name) for cells, name in zip(table, header, strict=True)]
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


def _key_text(cells: Cells) -> pa.ChunkedArray:
    cells = _spelled_out(cells)
    if cells.is_number is not None:
        rounded = pc.and_(cells.is_number, pc.match_substring_regex(cells.values, r"^\d{16}|e\+"))
        if any_true(rounded):
            raise cells.error(
                rounded,
                "is a key stored as a number, which keeps only 15 digits. Export keys as text.",
            )
    return cells.text()


def _typed_readings(cells: Cells, declared: str | None, options: TableOptions) -> Readings:
    """A file's own type stands unless the study overrides it."""
    if declared:
        return readings(_spelled_out(cells), declared, options)
    values = cells.values
    if values.type == TEXT:
        return dates_or_text(cells, options)
    if options.missing and not pa.types.is_nested(values.type):
        values = pc.if_else(_spelled_out(cells).text(options.missing).is_null(), None, values)
    return Readings(cells, {"": values})


def _spelled_out(cells: Cells) -> Cells:
    if pa.types.is_floating(cells.values.type):
        cells = replace(cells, is_number=cells.values.is_valid())
    try:
        return replace(cells, values=as_text(cells.values))
    except pa.ArrowException:
        raise StudyError(
            f"{cells.source}, column {cells.name!r} holds {cells.values.type}, which cannot be "
            "read as text. Export it as text."
        ) from None


def _as_series(cells: Cells, values: pa.ChunkedArray) -> pd.Series:
    if values.type == pa.bool_() and values.null_count:
        return values.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get)
    if values.type == pa.int64() and values.null_count:
        try:
            values = values.cast(pa.float64())
        except pa.ArrowInvalid:  # too long for a float, so they are codes
            values = values.cast(TEXT)
    series = values.to_pandas().rename(None)
    # Spreadsheets drop ".0", so in their files the values decide the type, not the spelling.
    if cells.letter and values.type == pa.float64() and _all_whole(series.to_numpy()):
        return series.astype(np.int64)
    return series.copy() if values.num_chunks == 1 else series  # one chunk is a read-only view


def _all_whole(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and all(
        ((part == np.trunc(part)) & (np.abs(part) <= 2**53)).all()
        for part in (numbers[:100], numbers)
    )
