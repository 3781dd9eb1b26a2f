"""From several Gaussian processes to one answer, with intervals, for every column."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..game import Array
from .gaussian_process import Opinion, Process, tuned
from .priors import FIRST_REVISION, PRODUCT, prior_of

MOST_CELL_FITS = 48
CELL_FIT_WORK = 2**22  # cells fitted afresh, times the square of the runs
UNLIKE_NARROWING = 0.65  # fitted, like `_widening`


@dataclass(frozen=True)
class Answer:
    """Each by column, in the forecast's units."""

    shares: Array
    """By player."""
    standard_error: Array
    """By reported row."""
    errors: Array
    """By pair of runs: the error in its difference when it is held out."""


def main_effects(signs: Array, values: Array) -> Array:
    return np.linalg.lstsq(signs, values - values.mean())[0]


def standardised(values: Array) -> tuple[Array, Array]:
    """Columns with mean 0 and deviation 1, and the deviations that they had."""
    # Subtracting one run first keeps a base in billions from swamping the digits that move.
    moved = values - values[0]
    spread = moved.std(axis=0)
    return (moved - moved.mean(axis=0)) / np.where(spread, spread, 1), spread


def blend(
    opinions: Sequence[Opinion], rows: Array, misses: Array, unlike: np.ndarray, revision: int
) -> tuple[Answer, Array]:
    """Each column trusts each opinion by how well it predicts that column's held-out pairs. Also
    gives the shares that follow if all trust as the headline does, which keep the sums."""
    runs_a_player = 2 * len(opinions[0].errors) / len(opinions[0].shares)
    # More runs make the held-out errors a surer guide.
    is_first = revision == FIRST_REVISION
    sharpness = np.clip(runs_a_player / 4, 1, 4) if is_first else np.clip(runs_a_player / 8, 1, 2)
    trust = _trust(opinions, sharpness)
    views = np.array([opinion.shares for opinion in opinions])
    shares = np.sum(trust * views, axis=0)

    # Doubt has two sources: what each shape leaves open, and which shape is right.
    within = np.sum(trust * [opinion.variance for opinion in opinions], axis=0)
    between = np.sum(_trust(opinions, 1) * (rows @ (views - shares)) ** 2, axis=0)
    error = np.sqrt(within + between) * _widening(runs_a_player, misses)
    if not is_first:  # shapes that were tuned to another column overstate the second
        error *= np.where(unlike, UNLIKE_NARROWING, 1)
    errors = np.sum(trust * [opinion.errors for opinion in opinions], axis=0)
    return Answer(shares, error, errors), np.sum(trust[:, :, :1] * views, axis=0)


def for_unlike_cells(
    like: Process, units: Array, rows: Array, misses: Array, unlike: np.ndarray, crowd: int
) -> Iterator[Opinion]:
    """Fit the cells that the headline's processes predict worst. Cells like them share the fits."""
    signs = like.signs
    waiting = np.where(unlike, misses, -1)
    most = np.clip(CELL_FIT_WORK // len(signs) ** 2, 2, MOST_CELL_FITS) // crowd
    for _ in range(min(most, unlike.sum())):
        worst = np.argmax(waiting)
        prior = prior_of(PRODUCT, main_effects(signs, units[:, worst]))
        process, _ = tuned(like.at(prior.mean), prior, units[:, worst], steps=6)
        opinion = process.opinion(units, rows)
        opinion.miss[~unlike] = np.inf
        # A cell that this fit already predicts well need not have one of its own.
        waiting = np.minimum(waiting, opinion.miss)
        waiting[worst] = -1
        yield opinion


def _trust(opinions: Sequence[Opinion], sharpness: float) -> Array:
    """Weights, shaped opinions by 1 by columns."""
    misses = np.array([[opinion.miss] for opinion in opinions]) + 1e-30
    weights = (misses.min(axis=0) / misses) ** sharpness
    return weights / weights.sum(axis=0)


def _widening(runs_a_player: float, misses: Array) -> Array:
    """The held-out pairs also tuned the processes, so their errors flatter: more so with few runs,
    and on rough forecasts. This curve is fitted to give 95% (benchmarks/accuracy/intervals.py)."""
    return 1.4 * np.exp(1.1 / runs_a_player) * np.clip(misses, 1e-4, 1) ** 0.04


def keeping_sums(changes: Array, units: Array, error: Array) -> Array:
    """The nearest changes that leave the headline alone and keep every sum that holds between the
    columns in all runs, such as a subtotal. The least certain columns give way most."""
    apart = units - units[:, :1] @ np.linalg.lstsq(units[:, :1], units)[0]
    apart[:, 0] = 0
    # A change keeps those sums if it is a combination of the runs themselves.
    _, strengths, directions = np.linalg.svd(apart, full_matrices=False)
    allowed = directions[strengths > 1e-6 * np.sqrt(len(units))].T
    doubt = np.linalg.norm(error, axis=0)[:, None] + 1e-9
    return (allowed @ np.linalg.lstsq(allowed / doubt, changes.T / doubt)[0]).T
