"""The headline as a sum of segments, each fitted over just the players that it reads.

A segment is a much smaller game than the sum, so the same runs pin it down far better.
"""

from collections.abc import Sequence

import numpy as np

from ..game import Array, Game
from ..sums.parts import restrict
from .blend import Answer, keeping_sums, standardised
from .cells import adds_up, clusters, seen_at_ends, terms_of_headline, without_conflicts
from .draws import pair_keys
from .model import Model
from .priors import LATEST_REVISION

# Scores past which a segment is taken to read a player. One that no segment is known to read did
# change, so it probably acts somewhere, and needs less evidence.
SUSPECT, SUSPECT_IF_UNCLAIMED = 4.0, 1.5
HIDDEN_SHARE = 0.3  # a left-out player's standard error, as a share of a fitted one's


class Segments:
    def __init__(self, game: Game, grouped: bool, values: Array) -> None:
        """It has no parts if the cells do not add up to the headline, or are all alike."""
        self.cells, self.weights = terms_of_headline(values, game.headline_cells)
        seen = seen_at_ends(values, game.size)
        moved = (values[:, self.cells] - values[0, self.cells]) * self.weights
        self.parts = [
            Segment(game, grouped, self.cells[places], self.weights[places], seen)
            for places in clusters(moved, seen[:, self.cells])
        ]
        self.rows, self.trust = game.rows(), 0.0
        """`trust`, from 0 to 1, is the weight of their sum, against the headline's own fit."""

    def add_up(self, values: Array) -> bool:
        """A later run may wake a cell that was still, or meet a floor on the total."""
        return adds_up(values, self.cells, self.weights)

    def learn(self, signs: Array, values: Array, whole: Answer, growth: float) -> None:
        for part in self.parts:
            part.learn(signs, values[:, part.cells], growth)
        errors = np.sum([part.answer().errors for part in self.parts], axis=0)
        self.trust = float(_trust(errors, whole.errors)[0])

    def improve(self, whole: Answer, values: Array, summed: Sequence[int]) -> tuple[Array, Array]:
        """Shares and standard errors of every column, given the fit to the headline's."""
        has_cells = values.shape[1] > 1
        answers = [
            one.answer(values[:, one.cells] if has_cells else None, len(self.parts))
            for one in self.parts
        ]
        columns = [0, *(cell for one in self.parts for cell in one.cells if has_cells)]

        def joined(tables: list[Array]) -> Array:
            return np.column_stack([sum(t[:, 0] for t in tables), *(t[:, 1:] for t in tables)])

        trust = _trust(joined([one.errors for one in answers]), whole.errors[:, columns])
        shares, error = whole.shares.copy(), whole.standard_error.copy()
        apart = joined([one.shares for one in answers]) - shares[:, columns]
        shares[:, columns] += trust * apart
        variance = joined([one.standard_error**2 for one in answers])
        error[:, columns] += trust * (np.sqrt(variance) - error[:, columns])
        disagreement = np.sqrt(trust * (1 - trust)) * (self.rows @ apart)
        error[:, columns] = np.hypot(error[:, columns], disagreement)

        # Columns trusted the two fits differently, so their sums have to be restored. Each first
        # follows the headline as far as it moves with it, which keeps them.
        units, spread = standardised(values)
        scale = np.where(spread, spread, 1)
        if summed:  # this is the headline without the rounding error of a large base
            units[:, 0] = units[:, summed] @ spread[summed] / scale[0]
        follows = np.linalg.lstsq(units[:, :1], units)[0] * spread / scale[0]
        base = whole.shares + (shares - whole.shares)[:, :1] @ follows
        return base + keeping_sums((shares - base) / scale, units, error / scale) * spread, error


def _trust(errors: Array, others: Array) -> Array:
    """By column: a half for equal held-out errors, and 0 or 1 once they are 1.6 times apart."""
    misses = [np.log(np.mean(one**2, axis=0) + 1e-300) for one in (errors, others)]
    return np.clip((1 + misses[1] - misses[0]) / 2, 0, 1)


class Segment:
    """A weighted sum of cells. The players that it reads start as those seen, and only grow."""

    def __init__(
        self, game: Game, grouped: bool, cells: np.ndarray, weights: Array, seen: np.ndarray
    ) -> None:
        self.game, self.grouped, self.cells, self.weights = game, grouped, cells, weights
        self.seen, self.unclaimed = seen[:, cells].sum(axis=1) > 0, seen.sum(axis=1) == 0
        self.suspected = self.seen.copy()
        self.reads = np.zeros(game.size, bool)

    def learn(self, signs: Array, values: Array, growth: float) -> None:
        """`values` are those of its cells."""
        self._fit(signs, values, growth)
        if (found := self._suspects(signs)).any():
            self.suspected |= found
            self._fit(signs, values, growth)

    def answer(self, values: Array | None = None, crowd: int = 1) -> Answer:
        """For its sum and, if their values are given, its cells: over all players and pairs."""
        found = self.model.own
        if values is not None and len(self.cells) == 1:
            by = np.array([1, 1 / self.weights[0]])
            found = Answer(found.shares * by, found.standard_error * np.abs(by), found.errors * by)
        elif values is not None:
            found = self.model.answer(
                np.column_stack([self.figure, values[self.runs]]), crowd=crowd
            )
        width = found.shares.shape[1]
        shares, errors = np.zeros((self.game.size, width)), np.zeros((self.pairs, width))
        shares[self.reads] = found.shares
        errors[self.runs[::2] // 2] = found.errors
        errors[self.repeated] = 0  # held out, it would be given away by its twin

        # A player that was left out may still act in hybrids that were not run. A row's doubt is
        # no more than the other players' together, since the sum of all is known.
        typical = np.mean(found.standard_error[: self.game.size][self.reads] ** 2, axis=0)
        has_hidden_one = np.any(self.reads & ~self.seen & ~self.unclaimed)
        doubt = np.where(self.unclaimed | has_hidden_one, 1, HIDDEN_SHARE**2) * ~self.reads
        rows = self.game.rows()
        doubt = np.minimum(rows @ doubt, (1 - rows) @ (doubt + self.reads))
        return Answer(shares, np.sqrt(found.standard_error**2 + np.outer(doubt, typical)), errors)

    def _fit(self, signs: Array, values: Array, growth: float) -> None:
        reads = without_conflicts(signs, values, self.suspected | self.reads, self.unclaimed)
        # Pairs that agree on those players are one pair to it.
        keys = pair_keys(signs[::2, reads])
        _, first, count = np.unique(keys, return_index=True, return_counts=True)
        self.pairs, self.repeated = len(keys), first[count > 1]
        self.runs = (2 * np.sort(first)[:, None] + [0, 1]).ravel()
        own = signs[self.runs][:, reads]
        if not np.array_equal(reads, self.reads):
            self.reads, game = reads, restrict(self.game, np.flatnonzero(reads).tolist())
            tree = game.tree if self.grouped else None
            self.model = Model(own, tree, self.game.rows()[:, reads], LATEST_REVISION)
        elif len(own) == len(self.model.guide.signs):
            return
        self.figure = (values[self.runs] - values[0]) @ self.weights
        self.model.learn(own, self.figure, growth)

    def _suspects(self, signs: Array) -> np.ndarray:
        """Left-out players whose sides go with what the fit cannot explain. Such a one may act
        only between the ends, as when the segment lies on its floor both before and after."""
        model, process = self.model, self.model.guide
        if self.reads.all() or not model.likeliest or len(self.runs) < 2 * model.size + 12:
            return np.zeros(self.game.size, bool)
        # A score test: the slope of the likelihood as each term lets the player interact.
        dual = process.dual(model.units)
        surprise = np.outer(dual, dual) - process.whitener.T @ process.whitener
        # Players are mostly at after together or at before together, which is no evidence.
        sides = (signs[self.runs] - process.signs.mean(axis=1, keepdims=True))[::2]
        scores = []
        for term in process.covariance.terms:
            runs = surprise * term.between(process.signs, process.signs)
            pairs = runs[::2, ::2] + runs[1::2, 1::2] - runs[::2, 1::2] - runs[1::2, ::2]
            np.fill_diagonal(pairs, 0)
            by_chance = np.sqrt(2 * np.sum(sides**2 * (pairs**2 @ sides**2), axis=0))
            scores.append(np.sum(sides * (pairs @ sides), axis=0) / (by_chance + 1e-300))
        least = np.where(self.unclaimed, SUSPECT_IF_UNCLAIMED, SUSPECT)
        return ~self.reads & (np.max(scores, axis=0) > least)
