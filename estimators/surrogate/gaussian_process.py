"""A Gaussian process over hybrids that were run in complementary pairs (rows 0 and 1, 2 and 3...).

See Rasmussen and Williams (2006), chapters 2 and 5.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from ..game import Array, Tree
from .covariance import Covariance
from .priors import Prior

LONGEST_STEP = 1.5  # in any one parameter: the curvature is a poor guide further out
DAMPING = 0.3


@dataclass(frozen=True)
class Opinion:
    """What one process makes of each column of values."""

    shares: Array
    """The Shapley values, players by columns."""
    variance: Array
    """The variance of the reported rows, by columns."""
    errors: Array
    """Pairs by columns: the error in predicting a pair's difference from the other pairs."""
    miss: Array
    """By column, the mean square of those errors. Infinite where the opinion is not to count."""


class Process:
    def __init__(
        self,
        parameters: Array,
        signs: Array,
        tree: Tree | None = None,
        masks: Array | None = None,
        run_noise: Array | None = None,
    ) -> None:
        """`masks`, terms by runs, is 0 where a term has no part in a run; such a process has no
        Shapley values in closed form. `run_noise` is the variance of each run's own error."""
        self.parameters, self.signs, self.tree, self.masks = parameters, signs, tree, masks
        self.run_noise = np.zeros(len(signs)) if run_noise is None else run_noise
        self.covariance = Covariance(parameters, signs.shape[1], tree)
        self.matrices = [term.between(signs, signs) for term in self.covariance.terms]
        matrix = self.covariance.linear(signs, signs)
        for place, part in enumerate(self.matrices):
            if masks is not None and not masks[place].all():
                part *= masks[place]
                part *= masks[place][:, None]
            matrix += part
        # The relative part keeps the matrix positive definite in floating point.
        noise = self.covariance.noise + self.run_noise
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-11) + noise)
        self.root = cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)

    def at(self, parameters: Array) -> "Process":
        return Process(parameters, self.signs, self.tree, self.masks, self.run_noise)

    def with_noise(self, run_noise: Array) -> "Process":
        return Process(self.parameters, self.signs, self.tree, self.masks, run_noise)

    @cached_property
    def whitener(self) -> Array:
        """The matrix that turns the runs' values into independent ones of variance 1."""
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
        """The weight of each run's covariance in a prediction."""
        return cho_solve((self.root, True), values, check_finite=False)

    def surprise(self, values: Array) -> float:
        """The negative log likelihood, less a constant."""
        return float(values @ self.dual(values) / 2 + np.log(self.root.diagonal()).sum())

    def opinion(self, values: Array, rows: Array) -> Opinion:
        size = self.signs.shape[1]
        shares = self.explained.T @ (self.whitener @ values)
        # The process passes through both endpoints, so this removes rounding error alone.
        shares += (values[1] - values[0] - shares.sum(axis=0)) / size
        # The sum is known exactly. Taking it out stops its rounding error from looking like doubt.
        centred = rows - rows.mean(axis=1, keepdims=True)
        variance = np.abs(np.sum(centred @ self.unexplained * centred, axis=1))
        misses, expected = self.held_out(values)
        # One process serves every column, so each scales the variance by how wrong it really was.
        scale = np.mean(misses**2 / expected, axis=0)
        return Opinion(shares, np.outer(variance, scale), misses, np.mean(misses**2, axis=0))

    def held_out(self, values: Array) -> tuple[Array, Array]:
        """For each pair, the error in its difference when it is left out, and that error's
        variance. Shapley values depend on those differences alone."""
        # No refit is needed: it follows from the pair's 2 by 2 block of the inverse covariance.
        one, other = self.whitener[:, 0::2], self.whitener[:, 1::2]
        first, second, both = (
            np.einsum("ij,ij->j", left, right)[:, None]
            for left, right in ((one, one), (other, other), (one, other))
        )
        dual = self.dual(values)
        determinant = first * second - both**2
        misses = (second + both) * dual[0::2] - (first + both) * dual[1::2]
        return misses / determinant, (first + second + 2 * both) / determinant

    def without_pairs(self, values: Array) -> tuple[Array, Array]:
        """The same for each run's own value, when it is left out with its complement."""
        other = np.arange(len(values)) ^ 1
        own = np.sum(self.whitener**2, axis=0)
        mutual = np.sum(self.whitener * self.whitener[:, other], axis=0)
        dual, determinant = self.dual(values), own * own[other] - mutual**2
        return (own[other] * dual - mutual * dual[other]) / determinant, own[other] / determinant


def tuned(process: Process, prior: Prior, values: Array, steps: int) -> tuple[Process, float]:
    """Climb towards the likeliest parameters, by Newton steps on the average information (Gilmour,
    Thompson and Cullis, 1995). A few damped steps vary smoothly with the data, so a replay on
    another machine stays on the same path, as a search run to convergence would not.

    Also gives the negative log evidence for the prior, by Laplace's approximation.
    """

    def cost(process: Process) -> float:
        return process.surprise(values) + prior.penalty(process.parameters)

    curvature = prior.precision
    for _ in range(steps):
        dual, whitener = process.dual(values), process.whitener
        inverse = whitener.T @ whitener
        slopes = process.covariance.slopes(process.signs, process.matrices, dual, inverse)
        slopes = slopes[:, prior.free]
        gradient = (slopes[-1] - dual @ slopes[:-1]) / 2 + prior.pull(process.parameters)
        # This stand-in for the second derivative is cheap, and never makes a step go uphill.
        whitened = whitener @ slopes[:-1]
        curvature = whitened.T @ whitened / 2 + (1 + DAMPING) * prior.precision
        step = np.zeros_like(process.parameters)
        step[prior.free] = -np.linalg.solve(curvature, gradient)
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        trials = (process.at(process.parameters + part * step) for part in (1, 0.4, 0.1))
        enough = cost(process) - 1e-3  # a smaller gain could be rounding error
        better = next((trial for trial in trials if cost(trial) < enough), None)
        if better is None:
            break
        process = better
    # A shape pays for each parameter that the runs had to pin down, so the freest does not win.
    narrowing = (
        np.linalg.slogdet(curvature)[1] - np.linalg.slogdet((1 + DAMPING) * prior.precision)[1]
    )
    return process, cost(process) + narrowing / 2
