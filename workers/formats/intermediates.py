"""A stage's result as the bytes of a file, and back. Nothing here is a pickle."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..runs import BadRun, IntermediateResult

MOST_DEPTH = 20
_FILE = "file"
_UNNAMED = "<values>"
_SUFFIXES = {
    "json": ".json",
    "scalar": ".npy",
    "array": ".npy",
    "series": ".arrow",
    "table": ".arrow",
    "rows": ".arrow",
    "mapping": ".zip",
    "list": ".zip",
    "tuple": ".zip",
}


def suffix_of(form: str) -> str:
    return _SUFFIXES.get(form) or form.removeprefix(_FILE)


def keep(result: Any, depth: int = 0) -> IntermediateResult:
    """Equal results give equal bytes, so that a recomputed one can be recognised."""
    if depth > MOST_DEPTH:
        raise BadRun(f"It returned a result nested more than {MOST_DEPTH} deep. Flatten it.")
    if (type(result) is np.ndarray or isinstance(result, np.generic)) and result.dtype != object:
        buffer = io.BytesIO()
        np.save(buffer, result, allow_pickle=False)
        return IntermediateResult(
            "array" if isinstance(result, np.ndarray) else "scalar", buffer.getvalue()
        )
    if isinstance(result, str) and os.path.isfile(result):
        raise BadRun(f"It returned the name of a file. To pass it on, return Path({result!r}).")
    if _is_json(result, depth):
        return IntermediateResult("json", json.dumps(result).encode())
    if isinstance(result, pd.Series):
        return IntermediateResult(
            "series", _arrow(result.to_frame(_UNNAMED if result.name is None else result.name))
        )
    if isinstance(result, pd.DataFrame):
        return IntermediateResult("table", _arrow(result))
    if isinstance(result, PurePath):
        if not Path(result).is_file():
            raise BadRun(f"It returned the path {result}, which is not a file. Write it first.")
        return IntermediateResult(_FILE + result.suffix, Path(result).read_bytes())
    if isinstance(result, Mapping) and all(isinstance(key, str | int | float) for key in result):
        return IntermediateResult("mapping", _archive(list(result.items()), depth))
    if isinstance(result, list | tuple) and type(result) in (list, tuple):
        return IntermediateResult(type(result).__name__, _archive(list(enumerate(result)), depth))
    raise BadRun(
        f"It returned a {type(result).__name__}, which cannot be kept for other stages. Return a "
        "number, an array, a Series, a DataFrame, a file's Path, or a dict or list of those."
    )


def restore(kept: IntermediateResult, stem: Path) -> Any:
    """A fresh copy of the result. Files are written at `stem`, with their suffix."""
    form, content = kept
    if form == "json":
        return json.loads(content)
    if form in ("array", "scalar"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
        return array if form == "array" else array[()]
    if form in ("table", "series"):
        frame = _frame(content)
        if form == "table":
            return frame
        return frame.iloc[:, 0].rename(None) if list(frame) == [_UNNAMED] else frame.iloc[:, 0]
    if form.startswith(_FILE):
        path = stem.with_name(stem.name + suffix_of(form))
        path.write_bytes(content)
        return path
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        items = {
            key: restore(
                IntermediateResult(inner, archive.read(member)),
                stem.with_name(f"{stem.name}-{place}"),
            )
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
    if type(result) is str:
        return not os.path.isfile(result)
    return type(result) in (bool, int, float, type(None))


def _arrow(frame: pd.DataFrame) -> bytes:
    """Arrow's columns are named by text, so the labels go along as a small table of their own."""
    try:
        labels = _ipc(pd.DataFrame({"place": range(frame.shape[1])}, frame.columns), b"")
        names = [f"{place}:{label}" for place, label in enumerate(frame.columns)]
        content = _ipc(frame.set_axis(names, axis=1), labels)
        back = _frame(content)
        if not (back.index.equals(frame.index) and back.columns.equals(frame.columns)):
            raise ValueError("its labels would change")
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise BadRun(
            f"It returned a table that Arrow cannot keep as it is ({error}). Give each column and "
            "each axis one plain type: for bands from pandas.cut, use astype(str)."
        ) from None
    return content


def _ipc(frame: pd.DataFrame, labels: bytes) -> bytes:
    table = pa.Table.from_pandas(frame, nthreads=1).combine_chunks()
    pandas = json.loads(table.schema.metadata[b"pandas"])
    pandas |= {"creator": None, "pandas_version": None}  # they would make equal results differ
    table = table.replace_schema_metadata({"pandas": json.dumps(pandas), "labels": labels.hex()})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _frame(content: bytes) -> pd.DataFrame:
    table = pa.ipc.open_file(content).read_all()
    labels = pa.ipc.open_file(bytes.fromhex(table.schema.metadata[b"labels"].decode())).read_all()
    return table.to_pandas().set_axis(labels.to_pandas().index, axis=1).copy()


def _archive(items: list[tuple[Any, Any]], depth: int) -> bytes:
    buffer, index = io.BytesIO(), []
    with zipfile.ZipFile(buffer, "w") as archive:
        for place, (key, item) in enumerate(items):
            form, content = keep(item, depth + 1)
            index.append((key, form, f"{place}{suffix_of(form)}"))
            # A bare ZipInfo has no clock time, so equal results give equal bytes.
            archive.writestr(zipfile.ZipInfo(index[-1][2]), content)
        archive.writestr(zipfile.ZipInfo("index.json"), json.dumps(index))
    return buffer.getvalue()
