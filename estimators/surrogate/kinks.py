"""A first guess at where a forecast has a kink: along a weighted sum of the players.

The kink is a * ramp(w·s + b) * exp(t·s), fitted by least squares to what a smooth process leaves.
Its parameters are a, b, then w and t by player.
"""

import numpy as np
from scipy.special import ndtr

from ..game import Array
from ..sampled.sampling import first_of_best
from .gaussian_process import Process
from .priors import relevance_of

WIDTH, LAST_WIDTH = 0.3, 0.15  # a wide ramp is easier to find, and a narrow one then fits better
HEIGHT = 0.7  # the prior's deviation for a
STEPS = 5


def likeliest_kink(smooth: Process, values: Array, effects: Array) -> tuple[float, np.ndarray]:
    """+1 if it bends up as at a floor and -1 if down, and which runs lie beyond it."""
    spread = np.sqrt(relevance_of(effects))
    deviations = np.concatenate([[HEIGHT, 1], 0.7 * spread + 0.03, 0.15 * spread])
    fits = []
    for direction in _directions(smooth, values, effects):
        start = _placed(smooth, values, direction)
        expected = np.concatenate([[0, 0], 0.6 * _parts(start)[2], np.zeros(len(effects))])
        fits.append((*_fitted(smooth, values, start, expected, deviations, WIDTH), expected))
    costs = np.array([cost for _, cost, _ in fits])
    kink, _, expected = fits[first_of_best(np.exp(costs.min() - costs))]
    kink, _ = _fitted(smooth, values, kink, expected, deviations, LAST_WIDTH)
    height, offset, direction, _ = _parts(kink)
    return np.sign(height), smooth.signs @ direction + offset > 0


def _directions(smooth: Process, values: Array, effects: Array) -> list[Array]:
    """Where to start from. A floor on the total lies along the effects. If before and after are on
    different sides, it lies along the change in each player's effect between them. And any kink
    is a direction in which the fit curves most."""
    signs, size = smooth.signs, len(effects)
    first = (signs > 0).sum(axis=1) == 1
    last = np.flatnonzero(first) ^ 1
    change = (values[first] - values[0] + values[last] - values[1]) @ (signs[first] > 0)
    reach = np.sqrt(sum(term.roughness * np.exp(2 * term.size) for term in smooth.covariance.terms))
    curvature = (signs * reach).T * smooth.dual(values) @ (signs * reach) * (1 - np.eye(size))
    steepest = np.linalg.eigh(curvature)[1][:, [0, -1]].T * reach
    found = [effects, change, *steepest]
    return [one / length for one in found if (length := np.linalg.norm(one)) > 1e-9]


def _placed(smooth: Process, values: Array, direction: Array) -> Array:
    """The best of a few kinks along a direction, facing either way."""
    target, kinks, gains = smooth.whitener @ values, [], []
    for facing in (direction, -direction):
        for offset in np.quantile(-smooth.signs @ facing, [0.15, 0.3, 0.5]):
            shape = smooth.whitener @ ramp(smooth.signs @ facing + offset, WIDTH)
            height = shape @ target / (shape @ shape + HEIGHT**-2)
            kinks.append(np.concatenate([[height, offset], facing, np.zeros(len(facing))]))
            gains.append(height * shape @ target)
    return kinks[first_of_best(np.array(gains))]


def _fitted(
    smooth: Process, values: Array, kink: Array, expected: Array, deviations: Array, width: float
) -> tuple[Array, float]:
    """A few damped Gauss-Newton steps, and the cost that they leave."""
    signs, whitener = smooth.signs, smooth.whitener

    def misfit(kink: Array) -> Array:
        height, offset, direction, tilt = _parts(kink)
        curve = height * ramp(signs @ direction + offset, width) * np.exp(signs @ tilt)
        return np.concatenate([whitener @ (values - curve), (expected - kink) / deviations])

    def cost(kink: Array) -> float:
        return float(np.sum(misfit(kink) ** 2) / 2)

    for _ in range(STEPS):
        height, offset, direction, tilt = _parts(kink)
        along, scale = signs @ direction + offset, np.exp(signs @ tilt)
        shape, slope = ramp(along, width) * scale, height * ndtr(along / width) * scale
        # Parameters are measured in prior deviations, so that one damping suits them all.
        slopes = [shape, slope, slope[:, None] * signs, height * shape[:, None] * signs]
        system = np.vstack([whitener @ np.column_stack(slopes) * deviations, np.eye(len(kink))])
        damped = system.T @ system + 0.3 * np.eye(len(kink))
        step = deviations * np.linalg.solve(damped, system.T @ misfit(kink))
        enough = cost(kink) - 1e-3
        trials = (kink + part * step for part in (1, 0.4, 0.1))
        if (better := next((trial for trial in trials if cost(trial) < enough), None)) is None:
            break
        kink = better
    return kink, cost(kink)


def _parts(kink: Array) -> tuple[float, float, Array, Array]:
    direction, tilt = np.split(kink[2:], 2)
    return kink[0], kink[1], direction, tilt


def ramp(along: Array, width: float) -> Array:
    """max(along, 0), with its corner rounded over about that width."""
    scaled = along / width
    return along * ndtr(scaled) + width * np.exp(-(scaled**2) / 2) / np.sqrt(2 * np.pi)
