"""A forecast that is the greater of two smooth ones, as under a floor, or the lesser, as at a cap.

One Gaussian process would need many runs to learn the kink between the two. So each run is put on
one side, and each side has terms of its own. Fitting and sorting the runs then take turns.
"""

import numpy as np
from scipy.special import ndtr

from ..game import Array
from .gaussian_process import Process, tuned
from .kinks import likeliest_kink, ramp
from .priors import Prior

BOTH = -1
SIDE_OF_TERM = (BOTH, 0, 0, 1, 1)  # of priors.TWO_SIDES
FEWEST_ON_A_SIDE = 3
STEPS = 3


class Floor:
    def __init__(
        self, parameters: Array, signs: Array, values: Array, bend: float, sides: np.ndarray
    ) -> None:
        """`bend` is +1 for the greater of the two and -1 for the lesser. `sides` is by run."""
        self.bend, self.sides, self.values = bend, sides, values
        self.masks = np.array([(sides == side) | (side == BOTH) for side in SIDE_OF_TERM])
        self.process = Process(parameters, signs, masks=1.0 * self.masks)

    def fitted(self, prior: Prior, turns: int) -> "Floor":
        """After so many turns of tuning and sorting the runs. With none, it is only judged."""
        if turns:
            self.process, _ = tuned(self.process, prior, self.values, STEPS)
        sides = self._judge()
        if turns <= 1 or np.array_equal(sides, self.sides) or not _is_split(sides):
            return self
        parameters, signs = self.process.parameters, self.process.signs
        return Floor(parameters, signs, self.values, self.bend, sides).fitted(prior, turns - 1)

    def grown(self, signs: Array, values: Array) -> "Floor":
        """With further runs, each on the side that predicts it better."""
        known = len(self.sides)
        errors = np.abs(self._means(signs[known:]) - values[known:])
        sides = np.concatenate([self.sides, errors[1] < errors[0]])
        return Floor(self.process.parameters, signs, values, self.bend, sides)

    def predict(self, signs: Array) -> Array:
        return self._chosen(self._means(signs))

    def _judge(self) -> np.ndarray:
        """Find the held-out errors, and the side on which each run is likelier given the rest."""
        process, signs = self.process, self.process.signs
        covariance, runs = process.covariance, np.arange(len(signs))
        inverse = process.whitener.T @ process.whitener
        dual, own = inverse @ self.values, inverse.diagonal()
        in_pairs, _ = process.without_pairs(self.values)
        # Each side's prediction of each run, less the weight that the run (or its pair) has in it.
        means, variances, paired = np.empty((3, 2, len(signs)))
        for side, cross in enumerate(self._covariances(signs)):
            weights = cross @ inverse
            itself, fitted = weights.diagonal(), cross @ dual
            prior = covariance.linear(signs[:1], signs[:1])[0] + covariance.noise
            for term, its_side in zip(covariance.terms, SIDE_OF_TERM, strict=True):
                prior = prior + term.variance(signs) * (its_side in (side, BOTH))
            # Held out, or a run would always favour the side that it is already on.
            means[side] = fitted - itself * dual / own
            variances[side] = prior - np.sum(weights * cross, axis=1) + itself**2 / own
            paired[side] = fitted - itself * in_pairs - weights[runs, runs ^ 1] * in_pairs[runs ^ 1]
        deviations = np.sqrt(np.maximum(variances, covariance.noise))
        self.blur = float(np.median(np.hypot(*deviations))) / 2
        errors = self.values - self._chosen(paired)
        self.errors = errors[0::2] - errors[1::2]
        self.miss = float(np.mean(self.errors**2))
        # A side must give the run's value (by Student's t, since some runs are on the wrong side),
        # and the other side must fall short of it.
        scores = self.bend * (self.values - means) / deviations
        likelihood = (1 + scores**2 / 4) ** -2.5 / deviations * (ndtr(scores[::-1]) + 1e-3)
        return likelihood[1] > likelihood[0]

    def _covariances(self, signs: Array) -> list[Array]:
        """For each side, between hybrids that are put on it and the runs."""
        covariance, known = self.process.covariance, self.process.signs
        shared = covariance.linear(signs, known) + covariance.terms[0].between(signs, known)
        found = [shared, shared.copy()]
        for term, side in zip(covariance.terms[1:], SIDE_OF_TERM[1:], strict=True):
            found[side][:, self.sides == side] += term.between(signs, known[self.sides == side])
        return found

    def _means(self, signs: Array) -> Array:
        """Sides by hybrids. It skips the matrices of `_covariances`, as hybrids may be many."""
        covariance, known = self.process.covariance, self.process.signs
        dual = self.process.dual(self.values)
        means = np.tile(covariance.linear(signs, known) @ dual, (2, 1))
        for term, side, mask in zip(covariance.terms, SIDE_OF_TERM, self.masks, strict=True):
            means[slice(None) if side == BOTH else side] += (
                term.between(signs, known[mask]) @ dual[mask]
            )
        return means

    def _chosen(self, means: Array) -> Array:
        """The corner is rounded as far as it is unsure which side applies."""
        return means[0] + self.bend * ramp(self.bend * (means[1] - means[0]), self.blur)


def found_floor(smooth: Process, values: Array, effects: Array, prior: Prior) -> Floor | None:
    """One that starts from the likeliest kink, unless that leaves a side next to empty."""
    bend, sides = likeliest_kink(smooth, values, effects)
    if not _is_split(sides):
        return None
    return Floor(prior.mean, smooth.signs, values, bend, sides).fitted(prior, turns=3)


def _is_split(sides: np.ndarray) -> bool:
    return FEWEST_ON_A_SIDE <= sides.sum() <= len(sides) - FEWEST_ON_A_SIDE
