"""The surrogate's next runs: the pairs that most lower the variance of the Shapley values."""

from collections.abc import Iterator

import numpy as np

from ..game import Array
from ..sampled.sampling import first_of_best
from .gaussian_process import Process


def candidates(known: Array, wanted: int, random: np.random.Generator) -> Array:
    """One side of each of so many pairs that have not been run, evenly over sizes."""
    size = known.shape[1]
    wanted = min(wanted, 2 ** (size - 1) - len(known) // 2)
    seen = {row.tobytes() for row in known > 0}
    found: dict[bytes, np.ndarray] = {}
    while len(found) < wanted:
        ranks = random.permuted(np.tile(np.arange(size), (1000, 1)), axis=1)
        drawn = ranks < random.integers(1, size, (1000, 1))
        found |= {key: row for row in drawn ^ drawn[:, :1] if (key := row.tobytes()) not in seen}
    return np.where(list(found.values())[:wanted], 1.0, -1.0)


def extreme_pair(effects: Array) -> Array:
    """One side of the pair that is likely to be the highest and the lowest of all hybrids."""
    largest = effects[first_of_best(np.abs(effects))]
    raising = effects * largest > 1e-3 * largest**2
    return np.where(raising ^ raising[0], 1.0, -1.0)


def best_pairs(process: Process, pool: Array, count: int, forced: int = 0) -> Iterator[Array]:
    """The first `forced` of the pool, then greedily, each given the ones before it. No values are
    needed for that, only covariances."""
    covariance, pairs, known = process.covariance, len(pool), len(process.signs)
    sides = np.vstack([pool, -pool])
    seen = np.empty((known + 2 * count, 2 * pairs))
    seen[:known] = process.whitener @ covariance.between(process.signs, sides)
    variance = covariance.variance(sides) - np.sum(seen[:known] ** 2, axis=0)
    mutual = covariance.with_complement(pool) - np.sum(
        seen[:known, :pairs] * seen[:known, pairs:], 0
    )
    telling = covariance.with_shapley(sides).T - process.explained.T @ seen[:known]
    taken = np.zeros(pairs, bool)
    for turn in range(count):
        one, other = np.hsplit(telling, 2)
        first, second = np.split(np.maximum(variance, covariance.noise), 2)
        left = np.maximum(second - mutual**2 / first, covariance.noise)
        gain = np.sum(one**2, 0) / first + np.sum((other - one * (mutual / first)) ** 2, 0) / left
        best = turn if turn < forced else first_of_best(np.where(taken, -1, gain))
        taken[best] = True
        yield pool[best]
        for side in (best, best + pairs):
            deviation = np.sqrt(max(variance[side], covariance.noise))
            prior = covariance.between(sides[[side]], sides)[0]
            seen[known] = update = (prior - seen[:known, side] @ seen[:known]) / deviation
            known += 1
            telling -= np.outer(telling[:, side] / deviation, update)
            variance -= update**2
            mutual -= update[:pairs] * update[pairs:]
