"""The shapes that a forecast may take, as priors on the parameters of a `Covariance`.

Values are in units of the length of the main effects, so the same priors serve any forecast. The
figures were found by trial on the games in benchmarks/. Stored results rest on them: to change one,
add a revision.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..game import Array

FIRST_REVISION, LATEST_REVISION = 1, 2
"""The second added segments, floors, plateaus and more candidates. Its first round is the same."""


@dataclass(frozen=True)
class TermPrior:
    log_size: float
    log_roughness: float
    """The log roughness of all players together."""
    tilt_together: float
    """The deviation of the tilt along the main effects, which is where a plain product has it."""
    tilt_apart: float
    """The standard deviation of the tilt from player to player."""
    index: float = 0.0
    """The expected index, as a multiple of the main effects."""


@dataclass(frozen=True)
class Shape:
    terms: tuple[TermPrior, ...]
    log_additive: float = -4.0
    log_noise: float = -5.0


@dataclass(frozen=True)
class Prior:
    """A normal distribution over the parameters that are free. The rest stay at their means."""

    mean: Array
    free: np.ndarray
    precision: Array

    def pull(self, parameters: Array) -> Array:
        return self.precision @ (parameters - self.mean)[self.free]

    def penalty(self, parameters: Array) -> float:
        return float((parameters - self.mean)[self.free] @ self.pull(parameters) / 2)


_PRODUCT = TermPrior(0, -1.5, tilt_together=0.5, tilt_apart=0.15)
_SEGMENT = TermPrior(0, -0.5, tilt_together=0.5, tilt_apart=0.4)
_ROUGH = TermPrior(-2.5, 0.5, tilt_together=0.3, tilt_apart=0.1)
_BEND = TermPrior(-1.7, -0.8, tilt_together=0.4, tilt_apart=0.1, index=1.1)

PRODUCT = Shape((_PRODUCT, _ROUGH))
BENT_PRODUCT = Shape((_PRODUCT, _BEND))
SUM_OF_PRODUCTS = Shape((_SEGMENT, replace(_SEGMENT, log_size=-0.5), _ROUGH))
SHAPES = (PRODUCT, BENT_PRODUCT, SUM_OF_PRODUCTS)
NEARLY_ADDITIVE = Shape((TermPrior(-7, 0.5, 0, 0),), log_additive=0, log_noise=-11)
"""Used as it stands. It is exact where players interact in pairs at most, and needs no tuning."""
ANYTHING = Shape((TermPrior(-7, 0.5, 0, 0),), log_noise=0)
"""Every hybrid has a value of its own, so it is exact once all have been run."""
_SIDE = replace(_PRODUCT, log_size=-0.5)
TWO_SIDES = Shape((_SIDE, _SIDE, _ROUGH, _SIDE, _ROUGH))
"""A term that holds everywhere, then two for each side of a floor (floors.py)."""


def relevance_of(effects: Array) -> Array:
    """Each player's likely share of any interaction, given a first estimate of the effects."""
    weights = (effects**2 / (effects @ effects or 1) + 0.02 / len(effects)) ** 0.7
    return weights / weights.sum()


def prior_of(shape: Shape, effects: Array) -> Prior:
    """`effects` is a first estimate of the Shapley values: players that matter, interact."""
    size = len(effects)
    effects = effects / (np.linalg.norm(effects) or 1)
    relevance = np.sqrt(effects**2 + 0.02 / size)  # an effect of zero may yet hide interactions
    contrast = np.log(relevance / relevance.mean())
    together = np.outer(effects, effects)
    apart = np.diag(relevance**1.4 / np.sum(relevance**1.4))
    means, blocks = [], []
    for term in shape.terms:
        log_roughness = term.log_roughness + np.log(relevance / relevance.sum())
        means += [[term.log_size], np.zeros(size), log_roughness, term.index * effects]
        blocks += [  # the prior's covariance, for the same four
            1.5**2,
            term.tilt_together**2 * together + term.tilt_apart**2 * apart,
            1 + np.eye(size) + 0.3**2 * np.outer(contrast, contrast),
            (term.index / 2) ** 2 * (together + apart),
        ]
    # A player that is rough in one term is likely to be so in the others.
    in_roughness = np.vstack([np.zeros((size + 1, size)), np.eye(size), np.zeros((size, size))])
    shared = np.vstack([in_roughness] * len(shape.terms) + [np.zeros((2, size))])
    covariance = np.asarray(block_diag(*blocks, 1.0, 2.0**2), np.float64) + shared @ shared.T
    free = np.flatnonzero(covariance.diagonal())
    mean = np.concatenate([*means, [shape.log_additive, shape.log_noise]])
    return Prior(mean, free, np.linalg.inv(covariance[np.ix_(free, free)]).astype(np.float64))
