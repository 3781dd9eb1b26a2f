"""From several Gaussian processes to one answer, with intervals, for every column."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..game import Array, Game
from ..sampled.sampling import Fit
from .gaussian_process import Opinion, Process, tuned
from .priors import PRODUCT, prior_of

MOST_CELL_FITS = 48
CELL_FIT_WORK = 2**22  # cells fitted afresh, times the square of the runs


def main_effects(signs: Array, values: Array) -> Array:
    return np.linalg.lstsq(signs, values - values.mean())[0]


def blend(game: Game, processes: Sequence[Process], values: Array) -> Fit:
    """Each column trusts each process by how well it predicts that column's held-out pairs."""
    signs, rows = processes[0].signs, game.rows()
    runs_a_player = len(signs) / game.size
    moved = values - values[0]
    spread = moved.std(axis=0)
    units = (moved - moved.mean(axis=0)) / np.where(spread, spread, 1)

    opinions = [process.opinion(units, rows) for process in processes]
    misses = np.min([opinion.miss for opinion in opinions], axis=0)
    opinions += _for_unlike_cells(signs, units, rows, misses)
    # More runs make the held-out errors a surer guide.
    trust = _trust(opinions, np.clip(runs_a_player / 4, 1, 4))
    views = np.array([opinion.shares for opinion in opinions])
    shares = np.sum(trust * views, axis=0)

    within = np.sum(trust * [opinion.variance for opinion in opinions], axis=0)
    between = np.sum(_trust(opinions, 1) * (rows @ (views - shares)) ** 2, axis=0)
    error = np.sqrt(within + between) * _widening(runs_a_player, misses)

    as_headline = np.sum(trust[:, :, :1] * views, axis=0)
    if game.headline_cells and values.shape[1] > 1:
        cells = list(game.headline_cells)
        units[:, 0] = units[:, cells] @ spread[cells]  # without the rounding error of a large base
    shares = as_headline + _keeping_sums(shares - as_headline, units, error)
    return Fit(shares * spread, error * spread, 1.96 * error * spread)


def _for_unlike_cells(signs: Array, units: Array, rows: Array, misses: Array) -> Iterator[Opinion]:
    """Fit the cells that the headline's processes predict worst. Cells like them share the fits."""
    unlike = misses > max(2 * misses[0], 1e-10)
    waiting = np.where(unlike, misses, -1)
    most = np.clip(CELL_FIT_WORK // len(signs) ** 2, 2, MOST_CELL_FITS)
    for _ in range(min(most, unlike.sum())):
        worst = np.argmax(waiting)
        prior = prior_of(PRODUCT, main_effects(signs, units[:, worst]))
        process, _ = tuned(prior.mean, prior, signs, units[:, worst], steps=6)
        opinion = process.opinion(units, rows)
        opinion.miss[~unlike] = np.inf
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
    and on rough forecasts. This curve is fitted to give 95% (benchmarks/accuracy_intervals.py)."""
    return 1.4 * np.exp(1.1 / runs_a_player) * np.clip(misses, 1e-4, 1) ** 0.04


def _keeping_sums(changes: Array, units: Array, error: Array) -> Array:
    """The nearest changes that leave the headline alone and keep every sum that holds between the
    columns in all runs, such as a subtotal. The least certain columns give way most."""
    apart = units - units[:, :1] @ np.linalg.lstsq(units[:, :1], units)[0]
    apart[:, 0] = 0
    _, strengths, directions = np.linalg.svd(apart, full_matrices=False)
    allowed = directions[strengths > 1e-6 * np.sqrt(len(units))].T
    doubt = np.linalg.norm(error, axis=0)[:, None] + 1e-9
    return (allowed @ np.linalg.lstsq(allowed / doubt, changes.T / doubt)[0]).T
