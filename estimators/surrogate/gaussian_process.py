"""A Gaussian process over hybrids that were run in complementary pairs (rows 0 and 1, 2 and 3...).

See Rasmussen and Williams (2006), chapters 2 and 5.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from ..game import Array
from .covariance import Covariance
from .priors import Prior

LONGEST_STEP = 1.5
DAMPING = 0.3


@dataclass(frozen=True)
class Opinion:
    """What one process makes of each column of values."""

    shares: Array
    """The Shapley values, players by columns."""
    variance: Array
    """Of the reported rows, by columns."""
    miss: Array
    """By column, the mean squared error in predicting a pair's difference from the other pairs."""


class Process:
    def __init__(self, parameters: Array, signs: Array) -> None:
        self.parameters, self.signs = parameters, signs
        self.covariance = Covariance(parameters, signs.shape[1])
        matrix = self.covariance.between(signs, signs)
        # The relative part keeps the matrix positive definite in floating point.
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-11) + self.covariance.noise)
        self.root = cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def whitener(self) -> Array:
        return lapack.dtrtri(self.root, lower=True)[0]  # pyright: ignore[reportAttributeAccessIssue]

    @cached_property
    def explained(self) -> Array:
        """The covariance of the whitened values with the Shapley values."""
        return self.whitener @ self.covariance.with_shapley(self.signs)

    @cached_property
    def unexplained(self) -> Array:
        """The covariance of the Shapley values, given the runs."""
        return self.covariance.among_shapley() - self.explained.T @ self.explained

    def dual(self, values: Array) -> Array:
        return cho_solve((self.root, True), values, check_finite=False)

    def surprise(self, values: Array) -> float:
        """The negative log likelihood, less a constant."""
        return float(values @ self.dual(values) / 2 + np.log(self.root.diagonal()).sum())

    def opinion(self, values: Array, rows: Array) -> Opinion:
        size = self.signs.shape[1]
        shares = self.explained.T @ (self.whitener @ values)
        # The process passes through both endpoints, so this removes rounding error alone.
        shares += (values[1] - values[0] - shares.sum(axis=0)) / size
        centred = rows - rows.mean(axis=1, keepdims=True)
        variance = np.abs(np.sum(centred @ self.unexplained * centred, axis=1))
        misses, expected = self.held_out(values)
        scale = np.mean(misses**2 / expected, axis=0)
        return Opinion(shares, np.outer(variance, scale), np.mean(misses**2, axis=0))

    def held_out(self, values: Array) -> tuple[Array, Array]:
        """For each pair, the error in its difference when it is left out, and that error's
        variance. Shapley values depend on those differences alone."""
        one, other = self.whitener[:, 0::2], self.whitener[:, 1::2]
        first, second, both = (
            np.einsum("ij,ij->j", left, right)[:, None]
            for left, right in ((one, one), (other, other), (one, other))
        )
        dual = self.dual(values)
        determinant = first * second - both**2
        misses = (second + both) * dual[0::2] - (first + both) * dual[1::2]
        return misses / determinant, (first + second + 2 * both) / determinant


def tuned(
    start: Array, prior: Prior, signs: Array, values: Array, steps: int
) -> tuple[Process, float]:
    """Climb towards the likeliest parameters, by Newton steps on the average information (Gilmour,
    Thompson and Cullis, 1995). A few damped steps vary smoothly with the data, so a replay on
    another machine stays on the same path, as a search run to convergence would not.

    Also gives the negative log evidence for the prior, by Laplace's approximation.
    """

    def cost(process: Process) -> float:
        return process.surprise(values) + prior.penalty(process.parameters)

    process, curvature = Process(start, signs), prior.precision
    for _ in range(steps):
        dual, whitener = process.dual(values), process.whitener
        slopes = process.covariance.slopes(signs, dual, whitener.T @ whitener)[:, prior.free]
        gradient = (slopes[-1] - dual @ slopes[:-1]) / 2 + prior.pull(process.parameters)
        whitened = whitener @ slopes[:-1]
        curvature = whitened.T @ whitened / 2 + (1 + DAMPING) * prior.precision
        step = np.zeros_like(start)
        step[prior.free] = -np.linalg.solve(curvature, gradient)
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        trials = (Process(process.parameters + part * step, signs) for part in (1, 0.4, 0.1))
        enough = cost(process) - 1e-3
        better = next((trial for trial in trials if cost(trial) < enough), None)
        if better is None:
            break
        process = better
    narrowing = (
        np.linalg.slogdet(curvature)[1] - np.linalg.slogdet((1 + DAMPING) * prior.precision)[1]
    )
    return process, cost(process) + narrowing / 2
