"""The rows' figures that a method which samples rows was told, so that `verify` can replay it."""

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from ...errors import RunError
from ...estimators.game import Array
from ...estimators.rows.book import Ends
from ...store import Value
from ..planning.row_estimators import OnSample
from ..planning.row_source import RowSource
from ..study.structure import RowLayout
from .row_figures import file_of

ADDS_UP_WITHIN = 1e-12


def evidence_of(running: OnSample) -> bytes:
    """Lists of numbers by name: the rows' kinds and ends, and each call's figures by its key."""
    assert running.ends
    lists = running.source.ends(*running.ends)._asdict()
    lists |= {key.hex(): figures for key, figures in running.read.items()}
    offsets = np.cumsum([0, *map(len, lists.values())])
    numbers = pa.LargeListArray.from_arrays(offsets, np.concatenate(list(lists.values())))
    return file_of(pa.table({"name": list(lists), "numbers": numbers}))


class RecordedRows(RowSource):
    def __init__(
        self, layout: RowLayout, files: Iterable[bytes], values: Mapping[bytes, Value]
    ) -> None:
        super().__init__(layout)
        self._values = values
        self._lists: dict[str, Array] = {}
        for content in files:
            table = pa.ipc.open_file(content).read_all()
            for name, numbers in zip(table["name"].to_pylist(), table["numbers"], strict=True):
                self._lists[name] = numbers.values.to_numpy()

    def figures(self, key: bytes) -> Array:
        return self._adding_up(key.hex(), key)

    def ends(self, before: bytes, after: bytes) -> Ends:
        sides = self._adding_up("before", before), self._adding_up("after", after)
        return Ends(self._lists["kinds"].astype(np.int64), *sides)

    def _adding_up(self, name: str, key: bytes) -> Array:
        figures, total = (
            self._lists.get(name),
            np.frombuffer(self._values[key].numbers, "<f8").sum(),
        )
        if figures is None or abs(figures.sum() - total) > ADDS_UP_WITHIN * np.abs(figures).sum():
            raise RunError(
                "The record has been altered: its rows' figures do not add up to its runs' values. "
                "Do not rely on this result; export it again from its store."
            )
        return figures
