"""Hybrids of independent rows, as the distinct evaluations of rows that they are made of.

Hybrids that agree on the inputs outside the table need only each kind of row in each of its
versions. A *layer* holds one version of every kind, so that no key comes twice in a call, and a
*piece* is one chunk of a layer. A piece's value has a total for each kind, and those add up to
every hybrid's value.
"""

from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from ...estimators.game import Array
from ...estimators.rows.book import EXITED, NEW
from ...workers.runs import Run, Selection
from ..study.structure import RowLayout
from .row_source import RowSource

ABSENT = -1


class Term(NamedTuple):
    """Runs that hold the same rows, and what their figures count for."""

    positions: np.ndarray
    starts: np.ndarray
    """Where each stretch of rows with the same weights begins."""
    runs: list[Run]
    weights: Array
    """By run, stretch and player."""


class _Piece(NamedTuple):
    layer: int
    kinds: list[int]
    """The kinds of row that it holds, by their places among all kinds."""
    rows: Selection


def versions_in(layout: RowLayout, switched: int, kinds: np.ndarray) -> np.ndarray:
    """The version that rows of these kinds have in a hybrid, or ABSENT."""
    parts = sum((switched >> position & 1) << bit for bit, position in enumerate(layout.parts))
    lacks_new, lacks_exited = not switched >> layout.new & 1, bool(switched >> layout.exited & 1)
    is_absent = (kinds == NEW) & lacks_new | (kinds == EXITED) & lacks_exited
    return np.where(is_absent, ABSENT, np.maximum(kinds, 0) & parts)


class _Layers:
    """What some states of the table need, whatever the other inputs are."""

    def __init__(self, source: RowSource, states: tuple[int, ...]) -> None:
        kinds = sorted({kind for chunk in source.layout.chunks for kind, _ in chunk})
        place = {kind: number for number, kind in enumerate(kinds)}
        wanted = np.array([versions_in(source.layout, state, np.array(kinds)) for state in states])
        versions = [np.unique(column[column != ABSENT]) for column in wanted.T]
        self.layer = np.column_stack(list(map(np.searchsorted, versions, wanted.T)))
        """By state and kind. The last layer stands for absent rows, and has no piece."""
        self.depth = max(map(len, versions))
        self.layer[wanted == ABSENT] = self.depth
        self.pieces = []
        for layer in range(self.depth):
            for chunk, counts in enumerate(source.layout.chunks):
                if held := [pair for pair in counts if layer < len(versions[place[pair[0]]])]:
                    own = [place[kind] for kind, _ in held]
                    rows = _selection(source, chunk, held, [int(versions[n][layer]) for n in own])
                    self.pieces.append(_Piece(layer, own, rows))


def _selection(
    source: RowSource, chunk: int, held: list[tuple[int, int]], versions: list[int]
) -> Selection:
    name = sha256(repr((chunk, held, versions)).encode()).hexdigest()[:32]
    counts = np.array([count for _, count in held])
    positions = source.rows_of(chunk, [kind for kind, _ in held])
    by_row = np.repeat(np.array(versions, np.min_scalar_type(max(versions))), counts)
    starts, inputs = np.cumsum(counts) - counts, source.layout.input_bits
    return Selection(name, int(counts.sum()), inputs, source.parts, positions, by_row, starts)


class Pieces:
    def __init__(self, stage: str, source: RowSource, hybrids: Sequence[int]) -> None:
        """Each hybrid is given as the inputs that it switches."""
        self._stage, table = stage, source.layout.input_bits
        states: dict[int, set[int]] = {}
        for switched in hybrids:
            states.setdefault(switched & ~table, set()).add(switched & table)
        self._shared: dict[tuple[int, ...], list[int]] = {}
        """The settings of the other inputs, by the states of the table that they need."""
        for shared, needed in states.items():
            self._shared.setdefault(tuple(sorted(needed)), []).append(shared)
        self._layers = {needed: _Layers(source, needed) for needed in self._shared}
        self.runs = [
            self._run(shared, piece)
            for needed, layers in self._layers.items()
            for shared in self._shared[needed]
            for piece in layers.pieces
        ]

    def totals(self, numbers: Mapping[Run, bytes]) -> dict[int, float]:
        """Each hybrid's value, from those of `runs`."""
        found = {}
        for states, layers in self._layers.items():
            for shared in self._shared[states]:
                sums = np.zeros((layers.depth + 1, layers.layer.shape[1]))
                for piece in layers.pieces:
                    by_kind = np.frombuffer(numbers[self._run(shared, piece)], "<f8")
                    sums[piece.layer, piece.kinds] += by_kind
                totals = np.take_along_axis(sums, layers.layer, axis=0).sum(axis=1)
                found.update(zip((shared | one for one in states), totals.tolist(), strict=True))
        return found

    def terms(self, weights: Mapping[int, Array]) -> Iterator[Term]:
        """Turn the hybrids' weights, by player, into runs' weights. A hybrid left out has none."""
        blank = np.zeros_like(next(iter(weights.values())))
        for states, layers in self._layers.items():
            settings, kinds = self._shared[states], layers.layer.shape[1]
            given = np.array(
                [[weights.get(s | state, blank) for s in settings] for state in states]
            )
            summed = np.zeros((layers.depth + 1, kinds, len(settings), len(blank)))
            for layer, of_state in zip(layers.layer, given, strict=True):
                summed[layer, np.arange(kinds)] += of_state
            for piece in layers.pieces:
                own = summed[piece.layer, piece.kinds].swapaxes(0, 1)
                if len(used := np.flatnonzero(own.any(axis=(1, 2)))):
                    runs = [self._run(settings[place], piece) for place in used]
                    yield Term(piece.rows.positions, piece.rows.starts, runs, own[used])

    def _run(self, shared: int, piece: _Piece) -> Run:
        return Run(self._stage, shared, rows=piece.rows)
