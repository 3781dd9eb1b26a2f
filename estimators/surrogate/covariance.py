"""Covariances between hybrids, and in closed form between hybrids and Shapley values.

A hybrid is a row of signs: +1 where a player is at after, -1 at before. A function that is a
product of one factor a player, p + q s, has Shapley values q_i ∫ Π_{j≠i} (p_j + q_j u) du over
[-1, 1] (Owen, 1972), which Gauss-Legendre nodes give exactly. Each covariance here is a sum of such
products in either of its arguments. Given a tree of groups, Owen values take the place of Shapley
values throughout (products.py).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import beta

from ..game import Array, Tree
from .products import owen_in_both, owen_of_products

LEAST_NOISE = 1e-9  # keeps the matrix invertible when a fit is perfect
LEVEL_VARIANCE = 4.0
GAUSSIAN_REACH = 7.0  # standard deviations, past which a Gaussian is below rounding error


@dataclass(frozen=True)
class Term:
    """exp(2 size + tilt·(s + t) + roughness·(s t - 1) - (index·(s - t))² / 2) for hybrids s, t.

    `roughness` is how much each player interacts. `tilt` lets players scale one another's effects,
    as in a product. `index` lets the forecast bend along a weighted sum of them, as at a floor.
    """

    size: float
    tilt: Array
    roughness: Array
    index: Array

    def between(self, left: Array, right: Array) -> Array:
        along, across = left @ self.index, right @ self.index
        own = 2 * self.size - self.roughness.sum() + left @ self.tilt - along**2 / 2
        other = right @ self.tilt - across**2 / 2
        # The whole exponent is one matrix product, which is far quicker than adding up its parts.
        exponent = (
            np.column_stack([left * self.roughness, along, own, np.ones(len(left))])
            @ np.column_stack([right, across, np.ones(len(right)), other]).T
        )
        return np.exp(exponent, out=exponent)

    def variance(self, signs: Array) -> Array:
        return np.exp(2 * (self.size + signs @ self.tilt))

    def with_complement(self, signs: Array) -> Array:
        return np.exp(2 * (self.size - self.roughness.sum() - (signs @ self.index) ** 2))

    def with_shapley(self, signs: Array) -> Array:
        """Hybrids by players."""
        nodes, weights = _quadrature(signs.shape[1])
        after = (signs + 1) / 2
        total = np.zeros(signs.shape)
        for share, low, high in self._products():
            slopes = (high - low)[:, :, None] / 2
            factors = (high + low)[:, :, None] / 2 + slopes * nodes
            # In logarithms, the product over players is a matrix product for all hybrids at once.
            logs, ratios = np.log(factors), slopes / factors
            products = share * weights * np.exp(logs[0].sum(axis=0) + after @ (logs[1] - logs[0]))
            total += np.where(after, products @ ratios[1].T, products @ ratios[0].T).real
        return total

    def among_shapley(self) -> Array:
        """Players by players: the same integral, in both arguments."""
        nodes, weights = _quadrature(len(self.tilt))
        u, w = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
        total = np.zeros((len(self.tilt),) * 2)
        for share, low, high in self._products():
            mean, slope = (high + low)[:, :, None] / 4, (high - low)[:, :, None] / 4
            by_w, by_both = mean[1] - mean[0], slope[1] - slope[0]
            by_u = slope[1] + slope[0] + by_both * w
            factors = mean[1] + mean[0] + by_w * w + by_u * u
            products = share * np.outer(weights, weights).ravel() * factors.prod(axis=0)
            part = (by_u / factors * products) @ ((by_w + by_both * u) / factors).T
            # For one player twice, both differences fall on the same factor.
            np.fill_diagonal(part, by_both / factors @ products)
            total += part.real
        return total

    def with_owen(self, signs: Array, tree: Tree) -> Array:
        total, after = np.zeros(signs.shape), signs > 0
        for share, *sides in self._products():
            low, high = (np.where(after, side[1], side[0]) for side in sides)
            total += share * np.real(owen_of_products(tree, low, high))
        return total

    def among_owen(self, tree: Tree) -> Array:
        parts = [share * owen_in_both(tree, np.array(sides)) for share, *sides in self._products()]
        return np.sum(parts, axis=0).real

    def slopes(self, signs: Array, matrix: Array, dual: Array, inverse: Array) -> Array:
        """By each parameter, with dK the derivative of this term's `matrix`: the rows of dK·dual,
        then trace(inverse·dK). Roughness is taken by its logarithm."""
        along = (signs @ self.index)[:, None]
        # Each dK is the matrix times a simple pattern in the signs, so none has to be built.
        signed = signs * dual[:, None]
        plain, pushed = (matrix @ dual)[:, None], matrix @ signed
        bent = along * (pushed - signs * plain) + signs * (pushed @ self.index)[:, None]
        rows = [
            2 * plain,
            signs * plain + pushed,
            (signs * pushed - plain) * self.roughness,
            bent - matrix @ (signed * along),
        ]
        weighted = inverse * matrix
        sums, mixed = weighted.sum(axis=1), weighted @ signs
        traces = [
            [2 * sums.sum()],
            2 * sums @ signs,
            (np.sum(mixed * signs, axis=0) - sums.sum()) * self.roughness,
            2 * along[:, 0] @ (mixed - sums[:, None] * signs),
        ]
        return np.vstack([np.hstack(rows), np.concatenate(traces)])

    def _products(self) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """The term as a sum of products: each one's weight, and its factors at s = -1 and s = +1,
        by the sign of t and by player. The Gaussian along the index is a sum of waves."""
        same, unlike = np.exp(2 * self.tilt), np.exp(-2 * self.roughness)
        if not self.index.any():
            yield np.exp(2 * self.size), np.array([1 / same, unlike]), np.array([unlike, same])
            return
        # Waves this far apart repeat only beyond the greatest distance between two hybrids.
        step = 2 * np.pi / (2 * np.abs(self.index).sum() + GAUSSIAN_REACH)
        for frequency in np.arange(0, GAUSSIAN_REACH, step):
            density = np.exp(2 * self.size - frequency**2 / 2) / np.sqrt(2 * np.pi)
            turn = np.exp(2j * frequency * self.index)
            low, high = np.array([1 / same, unlike / turn]), np.array([unlike * turn, same])
            yield density * step * (2 if frequency else 1), low, high


class Covariance:
    """An unknown level, an additive part, some terms, and a part that is each hybrid's own.

    That last part is noise, but it belongs to the forecast, and so to its Shapley values.
    """

    def __init__(self, parameters: Array, players: int, tree: Tree | None = None) -> None:
        """For each term its size, tilt, log roughness and index; then two log deviations."""
        self.players, self.tree = players, tree
        self.additive, self.noise = np.exp(2 * parameters[-2:]) + np.array([0, LEAST_NOISE])
        self.terms = []
        for row in parameters[:-2].reshape(-1, 3 * players + 1):
            tilt, log_roughness, index = row[1:].reshape(3, players)
            # Past the cap, switching the player already leaves no correlation.
            self.terms.append(Term(row[0], tilt, np.exp(np.minimum(log_roughness, 1.5)), index))

    def linear(self, left: Array, right: Array) -> Array:
        """The share of the level and the additive part."""
        return self.additive * left @ right.T + LEVEL_VARIANCE

    def between(self, left: Array, right: Array) -> Array:
        """For hybrids that differ. Add `noise` where they are the same."""
        total = self.linear(left, right)
        for term in self.terms:
            total += term.between(left, right)
        return total

    def variance(self, signs: Array) -> Array:
        shared = LEVEL_VARIANCE + self.additive * self.players + self.noise
        return np.sum([term.variance(signs) for term in self.terms], axis=0) + shared

    def with_complement(self, signs: Array) -> Array:
        shared = LEVEL_VARIANCE - self.additive * self.players
        return np.sum([term.with_complement(signs) for term in self.terms], axis=0) + shared

    def with_shapley(self, signs: Array) -> Array:
        total = (2 * self.additive + self.noise * run_weights(signs, self.tree)) * signs
        if self.tree:
            return total + np.sum([term.with_owen(signs, self.tree) for term in self.terms], axis=0)
        return total + np.sum([term.with_shapley(signs) for term in self.terms], axis=0)

    def among_shapley(self) -> Array:
        size = self.players
        if self.tree:
            same = np.repeat(np.eye(2)[:, :, None], size, axis=2)
            total = self.noise * owen_in_both(self.tree, same) + 4 * self.additive * np.eye(size)
            return total + np.sum([term.among_owen(self.tree) for term in self.terms], axis=0)
        others = np.arange(size)
        # Noise is independent between hybrids, so it adds the squares of their weights.
        own = 2 * beta(others + 1, size - others).sum() / size
        shared = (2 / size - own) / max(size - 1, 1)  # as the values sum to after less before
        diagonal = 4 * self.additive + self.noise * (own - shared)
        total = self.noise * shared + diagonal * np.eye(size)
        return total + np.sum([term.among_shapley() for term in self.terms], axis=0)

    def slopes(self, signs: Array, matrices: Sequence[Array], dual: Array, inverse: Array) -> Array:
        """As `Term.slopes`, by every parameter. `matrices` has each term's."""
        additive = np.append(signs @ (dual @ signs), np.sum(inverse @ signs * signs))
        noise = np.append(dual, np.trace(inverse))
        return np.column_stack(
            [
                term.slopes(signs, matrix, dual, inverse)
                for term, matrix in zip(self.terms, matrices, strict=True)
            ]
            + [2 * self.additive * additive, 2 * (self.noise - LEAST_NOISE) * noise]
        )


def run_weights(signs: Array, tree: Tree | None) -> Array:
    """Hybrids by players: the size of the weight that a hybrid's value has in a player's."""
    after = signs > 0
    if tree:
        return np.abs(owen_of_products(tree, 1.0 - after, 1.0 * after))
    others = np.sum(after, axis=1, keepdims=True) - after
    return beta(others + 1, signs.shape[1] - others)


@cache
def _quadrature(players: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(players // 2 + 1)
