"""Draw rows in proportion to their size, and turn each one's walk into calls of the forecast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import or_

import numpy as np

from ..game import Array, Coalition
from .book import EXITED, NEW, ROWS_IN_A_CALL, Call, Ends, Roles

LEAST_SIZE = 0.03
"""A row counts as at least this share of the mean: it may be 0 at both ends and not between."""
LEAST_SHARE = 0.02
"""The rows that a player moves get at least this share of the draws, however small they are."""

DrawPair = Callable[[np.random.Generator], tuple[list[int], list[int]]]
"""Gives a random order of the players, and its mirror image."""


class SortedBook:
    """The rows by kind, then by relative change, so that an even draw meets every sort of row."""

    def __init__(self, ends: Ends, roles: Roles) -> None:
        self.ends = ends
        self.size = np.abs(ends.before) + np.abs(ends.after)
        self.change = ends.after - ends.before
        kinds, self.kind = np.unique(ends.kinds, return_inverse=True)
        self.moving = roles.moving(np.asarray(kinds))
        """By kind and player."""
        relative = np.divide(self.change, self.size, np.zeros_like(self.size), where=self.size > 0)
        # Rounded, so that rows that differ only in their last bits keep the table's order.
        self.order = np.argsort(np.round(4 * self.kind + relative, 6), kind="stable")
        mass = self.size + (LEAST_SIZE * self.size.mean() or 1.0)
        self.mass = mass * self.moving.max(axis=1)[self.kind]
        """What a row's chance of being drawn is in proportion to."""

    def favour_rare_changes(self, draws: float) -> None:
        """A player whose rows are never drawn would get a guess with no interval."""
        by_kind = np.bincount(self.kind, self.mass)
        some_rows = self.moving[:, np.logical_not(self.moving.all(axis=0))]
        least = min(max(LEAST_SHARE, 1 / draws), 0.5 / max(1, some_rows.shape[1])) * by_kind.sum()
        held = by_kind @ some_rows
        factors = np.divide(least, held, np.ones_like(held), where=held > 0)
        self.mass = self.mass * (some_rows * factors).max(axis=1, initial=1.0)[self.kind]


@dataclass(frozen=True)
class Walks:
    """One replicate: an independent draw of rows, each with an order. Arrays are by draw."""

    rows: np.ndarray
    weights: Array
    """One over the number of times that the row is expected to be drawn."""
    orders: np.ndarray
    # By draw and step, from before to after:
    shared: np.ndarray
    """The number of the coalition of shared players."""
    versions: np.ndarray
    known: Array
    """The figure if it is known, from an end or because the row is absent. Otherwise NaN."""

    @property
    def cost(self) -> int:
        """The most rows that it takes to evaluate. A step that leaves a row as it is costs
        nothing."""
        unknown = np.isnan(self.known)
        repeats = (np.diff(self.shared) == 0) & (np.diff(self.versions) == 0) & unknown[:, :-1]
        return int((unknown[:, 1:] & ~repeats).sum())


class RowDrawer:
    def __init__(
        self, book: SortedBook, roles: Roles, draw_pair: DrawPair, draws: float, pairs: int
    ) -> None:
        """A replicate has about `draws` walks, along `pairs` orders and their mirror images."""
        self._book, self._roles, self._draw_pair, self._pairs = book, roles, draw_pair, pairs
        self._numbers = {0: 0} | ({roles.shared: 1} if roles.shared else {})
        self.expected = draws * book.mass / (book.mass.sum() or 1.0)
        """How many times each row is drawn in a replicate, on average."""
        self.certain = np.flatnonzero(self.expected >= 2)
        times = 2 * np.minimum(self.expected[self.certain] // 2, pairs).astype(int)
        self._always = np.repeat(self.certain, times)
        self.expected[self.certain] = 0
        if rest := self.expected.sum():
            self.expected *= (draws - len(self._always)) / rest
        self._bounds = np.cumsum(self.expected[book.order])
        self.expected[self.certain] = times

    def draw(self, random: np.random.Generator) -> Walks:
        points = np.arange(random.random(), self._bounds[-1])
        points = points[points < self._bounds[-1]]
        drawn = self._book.order[np.searchsorted(self._bounds, points, side="right")]
        rows = np.concatenate([self._always, drawn])
        pool = [order for _ in range(self._pairs) for order in self._draw_pair(random)]
        # Neighbours in the sorted book take mirrored orders, whose errors mostly cancel.
        turn = np.arange(len(rows)) % len(pool)
        shared, versions, entered, left = np.array(list(map(self._steps, pool))).swapaxes(0, 1)
        kinds, before, after = (one[rows, None] for one in self._book.ends)
        shared, versions = shared[turn], versions[turn] & np.maximum(kinds, 0)
        is_absent = (kinds == NEW) & (entered[turn] == 0) | (kinds == EXITED) & (left[turn] > 0)
        is_before = (shared == 0) & (versions == 0) & (kinds != NEW)
        is_after = (shared == shared[:, -1:]) & (versions == versions[:, -1:]) & (kinds != EXITED)
        known = np.select([is_absent, is_before, is_after], [0.0, before, after], np.nan)
        return Walks(rows, 1 / self.expected[rows], np.array(pool)[turn], shared, versions, known)

    def coalitions(self) -> list[Coalition]:
        """The coalitions of the shared players, in the order of their numbers."""
        return list(self._numbers)

    def _steps(self, order: list[int]) -> list[list[int]]:
        roles, numbers = self._roles, self._numbers
        walk = [0, *accumulate(1 << player for player in order)]
        return [
            [numbers.setdefault(step & roles.shared, len(numbers)) for step in walk],
            [0, *accumulate((roles.versions[player] for player in order), or_)],
            [bool(step & roles.enters) for step in walk],
            [bool(step & roles.leaves) for step in walk],
        ]


class Calls:
    """The distinct evaluations that some walks need, in as few calls as hold each row once."""

    def __init__(self, walks: Sequence[Walks], coalitions: Sequence[Coalition]) -> None:
        self._known = np.vstack([one.known for one in walks])
        self._orders = np.vstack([one.orders for one in walks])
        self._unknown = np.isnan(self._known)
        rows = np.concatenate([one.rows for one in walks])[np.nonzero(self._unknown)[0]]
        shared = np.vstack([one.shared for one in walks])[self._unknown]
        versions = np.vstack([one.versions for one in walks])[self._unknown]

        pairs = shared * (rows.max(initial=0) + 1) + rows
        order = np.lexsort((versions, pairs))
        starts_pair = np.diff(pairs[order], prepend=-1) != 0
        is_first = starts_pair | (np.diff(versions[order], prepend=-1) != 0)
        distinct, starts_pair = order[is_first], starts_pair[is_first]
        # A row's second version under the same shared inputs goes in a second call, and so on.
        count = np.arange(len(distinct))
        layer = count - np.maximum.accumulate(count * starts_pair)
        call = shared[distinct] * (layer.max(initial=0) + 1) + layer
        by_call = np.argsort(call, kind="stable")
        answer = np.empty_like(by_call)
        answer[by_call] = count
        self._answers = np.empty_like(order)
        self._answers[order] = answer[np.cumsum(is_first) - 1]

        distinct, self.rows = distinct[by_call], len(distinct)
        starts = np.flatnonzero(np.diff(call[by_call], prepend=-1))
        self.calls = [
            Call(coalitions[int(shared[piece[0]])], rows[piece], versions[piece])
            for start, end in pairwise([*starts, self.rows])
            for piece in np.array_split(distinct[start:end], -((start - end) // ROWS_IN_A_CALL))
        ]

    def contributions(self, figures: Sequence[Array]) -> Array:
        """By draw and player, from the figures of each call."""
        walked = self._known.copy()
        walked[self._unknown] = np.concatenate([*figures, []])[self._answers]
        found = np.empty(self._orders.shape)
        np.put_along_axis(found, self._orders, np.diff(walked), axis=1)
        return found
