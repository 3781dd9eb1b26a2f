"""Two versions of a table's file, cut into parts that a hybrid takes from either side."""

import tempfile
from collections.abc import Mapping, Sequence, Set
from pathlib import Path

import numpy as np
import pandas as pd

from .....errors import StudyError, listing
from ....identity.digest import digest
from ...split_table import EXITED, NEW
from ..mixture import OTHER
from .columnar import ColumnarWriter
from .delimited import DelimitedWriter
from .located import LocatedTable
from .pairing import ABSENT, NewWriter, Pairing
from .sheet import SheetWriter

_WRITERS: dict[str, NewWriter] = {
    **dict.fromkeys([".parquet", ".arrow", ".feather"], ColumnarWriter),
    ".xlsx": SheetWriter,
}


class SplitFile:
    """Whatever differs and is neither a named column's value nor a row that came or went is part
    of `other`: the other columns, and the form, down to the order of the rows."""

    def __init__(
        self,
        before: LocatedTable,
        after: LocatedTable,
        key: Sequence[str],
        split: Mapping[str, Sequence[str]],
    ) -> None:
        new_writer = _writer_of(before, after)
        self._ends = before.saved, after.saved
        self._digests = file_digest(before.saved), file_digest(after.saved)
        parts = {name: part for part, names in split.items() for name in names}
        pairing = Pairing(before, after, _partners(before, after, key), parts)
        self._columns = {part: sorted(names) for part, names in split.items()}
        self._forms = [_Form(pairing, new_writer, arrival=NEW, departure=EXITED)]
        self.changed = self._forms[0].changed
        if not self._forms[0].gives(after):
            self.changed |= {OTHER}
            pairing = Pairing(after, before, _partners(after, before, key), parts)
            self._forms.append(_Form(pairing, new_writer, arrival=EXITED, departure=NEW))
        # The settings for reading decide which cells count as equal, and so what is written.
        self._reading = digest([list(key), *(_reading(file) for file in (before, after))])

    def write(self, switched: Set[str], path: Path) -> None:
        if (end := self._end(switched)) is not None:
            path.write_bytes(self._ends[end])
        elif OTHER in switched & self.changed:
            self._forms[1].write(self.changed - switched, path)
        else:
            self._forms[0].write(self.changed & switched, path)

    def digest(self, switched: Set[str]) -> bytes:
        if (end := self._end(switched)) is not None:
            return self._digests[end]
        named = sorted(name for names in self._columns.values() for name in names)
        moved = sorted(self._columns.get(part, ["", part]) for part in self.changed & switched)
        return digest(("mixed file", self._digests, self._reading, named, moved))

    def _end(self, switched: Set[str]) -> int | None:
        if not switched & self.changed:
            return 0
        return 1 if switched >= self.changed else None


class _Form:
    """The hybrids that have one side's form."""

    def __init__(self, pairing: Pairing, new: NewWriter, arrival: str, departure: str) -> None:
        self._writer = new(pairing)
        order = pairing.order(self._writer.count)
        self._rows = {
            arrival: order >= self._writer.count,
            departure: np.isin(order, pairing.own.rows[pairing.partners == ABSENT]),
        }
        self._arrival, self._packing = arrival, pairing.own.packing
        self.changed = frozenset(
            [part for name, part in pairing.parts.items() if len(pairing.differing(name))]
            + [part for part, rows in self._rows.items() if rows.any()]
        )

    def write(self, taken: Set[str], path: Path) -> None:
        if not self._packing:
            self._writer.write(taken, self._kept(taken), path)
            return
        with tempfile.TemporaryDirectory() as folder:
            self._writer.write(taken, self._kept(taken), plain := Path(folder, "table"))
            self._packing.write(plain, path)

    def gives(self, foreign: LocatedTable) -> bool:
        """Whether taking every changed part gives the other side's file."""
        is_alike = self._writer.gives(self.changed, self._kept(self.changed), foreign.content)
        return is_alike and self._packing == foreign.packing

    def _kept(self, taken: Set[str]) -> np.ndarray | None:
        absent = [
            rows
            for part, rows in self._rows.items()
            if part in self.changed and (part in taken) != (part == self._arrival)
        ]
        return ~np.logical_or.reduce(absent) if absent else None


def file_digest(content: bytes) -> bytes:
    """The digest of a placed table. The forecast never sees the original's name or ending."""
    return digest(("table file", content))


def _reading(file: LocatedTable) -> bytes:
    return digest([file.frame, file.rows, sorted(file.columns.items()), repr(file.layout)])


def _partners(own: LocatedTable, foreign: LocatedTable, key: Sequence[str]) -> np.ndarray:
    if not key:
        return np.arange(len(own.frame))
    both = pd.concat([foreign.frame[list(key)], own.frame[list(key)]], ignore_index=True)
    # Codes count up in order of appearance, so a low one is a row of the foreign frame.
    codes = both.groupby(list(key), sort=False).ngroup().to_numpy()[len(foreign.frame) :]
    return np.where(codes < len(foreign.frame), codes, ABSENT)


def _writer_of(*files: LocatedTable) -> NewWriter:
    writers = []
    for file in files:
        writers.append(
            DelimitedWriter if file.layout.delimiter else _WRITERS.get(file.layout.ending)
        )
        if writers[-1] is None:
            raise StudyError(
                f"The hybrids of {file.source} cannot be written in its own format. Give the "
                f"program delimited text or one of {listing(_WRITERS)}. Or remove `key` and "
                "`split`, and each file is placed whole."
            )
    if writers[0] is not writers[1]:
        raise StudyError(
            f"{files[0].source} and {files[1].source} are in different formats, so their rows "
            "cannot be mixed in one file. Save both in the one that the program reads."
        )
    return writers[0]
