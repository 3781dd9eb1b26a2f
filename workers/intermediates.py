"""A stage's result as the bytes of a file, and back. Nothing here is a pickle."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .runs import BadRun, Kept

MOST_DEPTH = 20
_FILE = "file"
_SUFFIXES = {
    "json": ".json",
    "scalar": ".npy",
    "array": ".npy",
    "series": ".arrow",
    "table": ".arrow",
    "mapping": ".zip",
    "list": ".zip",
    "tuple": ".zip",
}


def suffix_of(form: str) -> str:
    return _SUFFIXES.get(form) or form.removeprefix(_FILE)


def keep(result: Any, depth: int = 0) -> Kept:
    """Equal results give equal bytes, so that a recomputed one can be recognised."""
    if depth > MOST_DEPTH:
        raise BadRun(f"It returned a result nested more than {MOST_DEPTH} deep. Flatten it.")
    if isinstance(result, np.ndarray | np.generic) and not result.dtype.hasobject:
        buffer = io.BytesIO()
        np.save(buffer, result, allow_pickle=False)
        return Kept("array" if isinstance(result, np.ndarray) else "scalar", buffer.getvalue())
    if _is_json(result, depth):
        return Kept("json", json.dumps(result).encode())
    if isinstance(result, pd.Series):
        return Kept("series", _arrow(result.to_frame("values"), name=result.name))
    if isinstance(result, pd.DataFrame):
        return Kept("table", _arrow(result))
    if isinstance(result, PurePath):
        if not Path(result).is_file():
            raise BadRun(f"It returned the path {result}, which is not a file. Write it first.")
        return Kept(_FILE + result.suffix, Path(result).read_bytes())
    if isinstance(result, Mapping) and all(isinstance(key, str | int | float) for key in result):
        return Kept("mapping", _archive(list(result.items()), depth))
    if isinstance(result, list | tuple) and type(result) in (list, tuple):
        return Kept(type(result).__name__, _archive(list(enumerate(result)), depth))
    raise BadRun(
        f"It returned a {type(result).__name__}, which cannot be kept for other stages. Return a "
        "number, an array, a Series, a DataFrame, a file's Path, or a dict or list of those."
    )


def restore(kept: Kept, stem: Path) -> Any:
    """A fresh copy of the result. Files are written at `stem`, with their suffix."""
    form, content = kept
    if form == "json":
        return json.loads(content)
    if form in ("array", "scalar"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
        return array if form == "array" else array[()]
    if form in ("table", "series"):
        table = pa.ipc.open_file(content).read_all()
        frame = table.to_pandas().copy()
        if form == "table":
            return frame
        return frame["values"].rename(json.loads(table.schema.metadata[b"name"]))
    if form.startswith(_FILE):
        path = stem.with_name(stem.name + suffix_of(form))
        path.write_bytes(content)
        return path
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        items = {
            key: restore(Kept(inner, archive.read(member)), stem.with_name(f"{stem.name}-{place}"))
            for place, (key, inner, member) in enumerate(json.loads(archive.read("index.json")))
        }
    if form == "mapping":
        return items
    return list(items.values()) if form == "list" else tuple(items.values())


def _is_json(result: Any, depth: int) -> bool:
    """Whether JSON gives it back exactly, types included."""
    if type(result) is dict and all(type(key) is str for key in result):
        result = list(result.values())
    if type(result) is list:
        return depth < MOST_DEPTH and all(_is_json(item, depth + 1) for item in result)
    return type(result) in (bool, int, float, str, type(None))


def _arrow(frame: pd.DataFrame, name: Any = None) -> bytes:
    try:
        if frame.columns.inferred_type.startswith("mixed") and frame.columns.nlevels == 1:
            raise ValueError("its column names are of several types")
        table = pa.Table.from_pandas(frame, nthreads=1).combine_chunks()
        pandas = json.loads(table.schema.metadata[b"pandas"])
        # Library versions would make equal results differ.
        pandas = {key: value for key, value in pandas.items() if key != "creator"}
        metadata = {"pandas": json.dumps(pandas | {"pandas_version": ""}), "name": json.dumps(name)}
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise BadRun(
            f"It returned a table that Arrow cannot hold ({error}). Give each column one type "
            "and a name of its own."
        ) from None
    table = table.replace_schema_metadata(metadata)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _archive(items: list[tuple[Any, Any]], depth: int) -> bytes:
    buffer, index = io.BytesIO(), []
    with zipfile.ZipFile(buffer, "w") as archive:
        for place, (key, item) in enumerate(items):
            form, content = keep(item, depth + 1)
            index.append((key, form, f"{place}{suffix_of(form)}"))
            archive.writestr(zipfile.ZipInfo(index[-1][2]), content)  # ZipInfo: no clock time
        archive.writestr(zipfile.ZipInfo("index.json"), json.dumps(index))
    return buffer.getvalue()
