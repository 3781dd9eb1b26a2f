"""From several Gaussian processes to one answer, with intervals, for every column."""

from collections.abc import Sequence

import numpy as np

from .game import Array, Game
from .gaussian_process import Opinion, Process, tuned
from .sampling import Fit
from .shapes import PRODUCT, prior_of

MOST_CELL_FITS = 48
CELL_FIT_WORK = 2**22  # cells fitted afresh, times the square of the runs


def main_effects(signs: Array, values: Array) -> Array:
    return np.linalg.lstsq(signs, values - values.mean(axis=0))[0]


def blend(game: Game, processes: Sequence[Process], values: Array) -> Fit:
    """Each column trusts each process by how well it predicts that column's held-out pairs."""
    signs, rows = processes[0].signs, game.rows()
    moved = values - values[0]
    spread = moved.std(axis=0)
    units = (moved - moved.mean(axis=0)) / np.where(spread, spread, 1)
    opinions = [process.opinion(units, rows) for process in processes]
    trust = _trust(opinions, len(signs) / game.size)
    as_headline = np.tensordot(trust[:, 0], [opinion.shares for opinion in opinions], 1)

    misses = np.min([opinion.miss for opinion in opinions], axis=0)
    unlike = misses > max(2 * misses[0], 1e-10)
    most_fits = int(np.clip(CELL_FIT_WORK // len(signs) ** 2, 2, MOST_CELL_FITS))
    waiting = unlike.copy()
    for _ in range(min(most_fits, unlike.sum())):
        worst = np.argmax(np.where(waiting, misses, -1))
        waiting[worst] = False
        prior = prior_of(PRODUCT, main_effects(signs, units[:, worst]))
        process, _ = tuned(prior.mean, prior, signs, units[:, worst], steps=6)
        opinion = process.opinion(units, rows)
        opinion.miss[~unlike] = np.inf
        opinions.append(opinion)
        misses = np.minimum(misses, opinion.miss)

    trust = _trust(opinions, len(signs) / game.size)[:, None, :]
    shares = np.sum(trust * [opinion.shares for opinion in opinions], axis=0)
    doubts = [o.variance + (rows @ (o.shares - shares)) ** 2 for o in opinions]
    error = np.sqrt(np.sum(trust * doubts, axis=0)) * _optimism(len(signs) / game.size)
    if game.headline_cells:  # the same sum, without the rounding error of a large base
        units[:, 0] = units[:, game.headline_cells] @ spread[list(game.headline_cells)]
    shares = as_headline + _keeping_sums(shares - as_headline, units, error)
    return Fit(shares * spread, error * spread, 1.96 * error * spread)


def _trust(opinions: Sequence[Opinion], runs_a_player: float) -> Array:
    """Opinions by columns. More runs make the held-out errors a surer guide."""
    misses = np.array([opinion.miss for opinion in opinions]) + 1e-30
    weights = (misses.min(axis=0) / misses) ** np.clip(runs_a_player / 4, 1, 4)
    return weights / weights.sum(axis=0)


def _optimism(runs_a_player: float) -> float:
    return 1.0


def _keeping_sums(changes: Array, units: Array, error: Array) -> Array:
    """The nearest changes that leave the headline alone and keep every sum that holds between the
    columns in all runs, such as a subtotal. The least certain columns give way most."""
    apart = units - units[:, :1] @ np.linalg.lstsq(units[:, :1], units)[0]
    apart[:, 0] = 0
    _, strengths, directions = np.linalg.svd(apart, full_matrices=False)
    allowed = directions[strengths > 1e-6 * np.sqrt(len(units))].T
    doubt = np.linalg.norm(error, axis=0)[:, None] + 1e-9
    return (allowed @ np.linalg.lstsq(allowed / doubt, changes.T / doubt)[0]).T
