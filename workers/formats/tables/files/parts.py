"""A folder of Parquet parts, as Spark, Hive and Arrow write one table."""

import json
import re
from dataclasses import replace
from pathlib import PurePosixPath
from urllib.parse import unquote

import pyarrow as pa

from .....errors import StudyError, listing
from ..columns.cells import TEXT
from ..columns.names import tidy_name
from ..options import TableOptions
from .columnar import memory_for_parquet, read_parquet_file, table_of_arrow
from .format import Layout, RawTable
from .location import Folder
from .memory import check_memory

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_ONLY_A_LOG_TELLS = "keeps old parts beside current ones, and only its log tells them apart"
_SIGNS_OF_STALE_PARTS = {
    "_delta_log": f"is a Delta table, which {_ONLY_A_LOG_TELLS}",
    ".hoodie": f"is a Hudi table, which {_ONLY_A_LOG_TELLS}",
    "_spark_metadata": f"was written by a stream, which {_ONLY_A_LOG_TELLS}",
    "_temporary": "is still being written, or the job that wrote it failed",
}


def read_parts(folder: Folder, options: TableOptions) -> RawTable:
    paths = _parts(folder)
    partitions = [_partition(path) for path in paths]
    if options.columns:
        named = {name for partition in partitions for name in partition}
        stored = tuple(name for name in options.columns if name not in named)
        options = options.model_copy(update={"columns": stored or None})
    check_memory(folder.name, sum(folder.files[path].size for path in paths))
    tables, needed = [], 0
    buffers = [folder.files[path].buffer() for path in paths]
    for path, buffer in zip(paths, buffers, strict=True):
        needed += memory_for_parquet(folder.files[path].name, buffer, options)
    check_memory(folder.name, needed)
    for path, buffer, partition in zip(paths, buffers, partitions, strict=True):
        table = read_parquet_file(folder.files[path].name, buffer, options)
        for name, value in partition.items():
            if name not in table.column_names:
                table = table.append_column(name, pa.repeat(pa.scalar(value, TEXT), len(table)))
        tables.append(table)
    raw = table_of_arrow(folder.name, _joined(folder.name, paths, tables), Layout(".parquet"))
    # A folder's name is text whatever it means, so it is read as a CSV file's cell would be.
    untyped = set(map(tidy_name, partitions[0]))
    columns = [
        replace(cells, is_typed=False)
        if cells.name in untyped and cells.values.type == TEXT
        else cells
        for cells in raw.columns
    ]
    return replace(raw, columns=columns)


def _parts(folder: Folder) -> list[PurePosixPath]:
    for sign in _SIGNS_OF_STALE_PARTS.keys() & {part for p in folder.files for part in p.parts}:
        raise StudyError(
            f"{folder.name} {_SIGNS_OF_STALE_PARTS[sign]} (it holds {sign}). Export the table to "
            "a new folder, as plain Parquet."
        )
    paths = [path for path in folder.files if not any(map(_is_bookkeeping, path.parts))]
    # Hive gives its parts no ending.
    others = [path for path in paths if path.suffix.lower() not in (".parquet", ".parq", ".pq", "")]
    if others or not paths:
        raise StudyError(
            f"{folder.name} is not a file, nor a folder of Parquet parts alone: it holds "
            f"{listing(others, most=3) or 'none'}. Give the path of one file, or of such a folder."
        )
    if stale := _replaced(folder) & set(paths):
        raise StudyError(
            f"{folder.name} still holds parts that a later job replaced ({listing(stale, most=3)})"
            ". Export the table to a new folder."
        )
    return sorted(paths, key=_in_counting_order)


def _is_bookkeeping(name: str) -> bool:
    return (name.startswith((".", "_")) and "=" not in name) or name.endswith("$folder$")


def _replaced(folder: Folder) -> set[PurePosixPath]:
    """Databricks lists the parts that a job replaces, and deletes them only later."""
    stale = set()
    for path, file in folder.files.items():
        if path.name.startswith("_committed_"):
            try:
                stale |= {path.with_name(name) for name in json.loads(file.read())["removed"]}
            except (ValueError, LookupError, TypeError):
                continue
    return stale


def _in_counting_order(path: PurePosixPath) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)), str(path)


def _partition(path: PurePosixPath) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in path.parts[:-1] if "=" in part)
    return {unquote(name): None if text == _NO_VALUE else unquote(text) for name, _, text in pairs}


def _joined(source: str, paths: list[PurePosixPath], tables: list[pa.Table]) -> pa.Table:
    for path, table in zip(paths, tables, strict=True):
        if odd := set(table.column_names) ^ set(tables[0].column_names):
            raise StudyError(
                f"{source}: only one of the parts {paths[0]} and {path} has "
                f"{listing(map(repr, sorted(odd)))}. Export the table again, or list the columns "
                "that every part has under `columns`."
            )
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise StudyError(
            f"{source}: its parts give a column different types ({error}). Export it again."
        ) from None
