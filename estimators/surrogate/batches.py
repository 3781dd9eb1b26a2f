"""The surrogate's next runs: the pairs that most lower the variance of the Shapley values."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..game import Array
from ..sampled.sampling import first_of_best
from .draws import pair_keys
from .gaussian_process import Process


def extreme_pair(effects: Array) -> Array:
    """One side of the pair that is likely to be the highest and the lowest of all hybrids."""
    largest = effects[first_of_best(np.abs(effects))]
    raising = effects * largest > 1e-3 * largest**2
    return np.where(raising ^ raising[0], 1.0, -1.0)


def best_pairs(prospects: Sequence["Prospects"], count: int, forced: int = 0) -> Iterator[int]:
    """Places in the pool: its first `forced`, then greedily, each given the ones before it."""
    taken = np.zeros(len(prospects[0].keys), bool)
    for turn in range(count):
        gain = np.sum([one.gain() for one in prospects], axis=0)
        best = turn if turn < forced else first_of_best(np.where(taken, -1, gain))
        taken[best] = True
        yield best
        for one in prospects:
            one.take(best)


class Prospects:
    """What one process would learn from each pair of a pool. That needs no values, only
    covariances, so a whole round can be chosen before any of it is run."""

    def __init__(self, process: Process, pool: Array, count: int, worth: Array | float = 1) -> None:
        """At most `count` will be taken. `worth` multiplies the gains."""
        self.covariance = covariance = process.covariance
        self.sides, self.known = np.vstack([pool, -pool]), len(process.signs)
        # Pairs that differ only in players that the process does not read are the same to it.
        self.keys = pair_keys(pool)
        self.worth = worth * ~np.isin(self.keys, pair_keys(process.signs))
        self.whitened = np.empty((self.known + 2 * count, len(self.sides)))
        """The covariance of each side with the runs, made independent."""
        whitened = self.whitened[: self.known]
        whitened[:] = process.whitener @ covariance.between(process.signs, self.sides)
        # These three are given the runs so far.
        self.variance = covariance.variance(self.sides) - np.sum(whitened**2, axis=0)
        self.mutual = covariance.with_complement(pool) - np.sum(
            np.multiply(*np.hsplit(whitened, 2)), 0
        )
        self.with_shapley = covariance.with_shapley(self.sides).T - process.explained.T @ whitened

    def gain(self) -> Array:
        """By pair, the fall in the summed variances: from one side, then from the other."""
        noise, pairs, mutual = self.covariance.noise, len(self.keys), self.mutual
        one, other = self.with_shapley[:, :pairs], self.with_shapley[:, pairs:]
        first, second = np.maximum(self.variance, noise).reshape(2, pairs)
        left = np.maximum(second - mutual**2 / first, noise)
        rest = other - one * (mutual / first)
        return self.worth * (_squares(one) / first + _squares(rest) / left)

    def take(self, pair: int) -> None:
        if not self.worth[pair]:
            return
        self.worth = self.worth * (self.keys != self.keys[pair])
        pairs = len(self.keys)
        for side in (pair, pair + pairs):  # each adds a row to the Cholesky factor
            deviation = np.sqrt(max(self.variance[side], self.covariance.noise))
            prior = self.covariance.between(self.sides[[side]], self.sides)[0]
            earlier = self.whitened[: self.known]
            self.whitened[self.known] = update = (prior - earlier[:, side] @ earlier) / deviation
            self.known += 1
            self.with_shapley -= np.outer(self.with_shapley[:, side] / deviation, update)
            self.variance -= update**2
            self.mutual -= update[:pairs] * update[pairs:]


def _squares(columns: Array) -> Array:
    return np.einsum("ij,ij->j", columns, columns)
