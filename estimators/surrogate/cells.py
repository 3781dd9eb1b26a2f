"""What the runs show of the cells: which add up to the headline, and which players each reads."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from ..game import Array
from .draws import keys_of

MOST_SEGMENTS = 12
MOST_COMPARED = 1000  # cells, two by two
ALIKE = 0.1  # cells that are closer than this are fitted as one
MOST_ADDITIONS = 3  # of players to a segment in one round, before it is taken to read them all
ROUNDING = 1e-13  # as a share of a cell's value: a sum taken in another order moves it this much


def moves(values: Array, others: Array) -> np.ndarray:
    """Whether values differ by more than rounding could explain."""
    return np.abs(values - others) > ROUNDING * np.maximum(np.abs(values), np.abs(others))


def seen_at_ends(values: Array, size: int) -> np.ndarray:
    """Players by columns: whether switching the player first, or last, moved the column."""
    first, last = values[2 : 2 * size + 2 : 2], values[3 : 2 * size + 2 : 2]
    return moves(first, values[0]) | moves(last, values[1])


def terms_of_headline(values: Array, declared: tuple[int, ...]) -> tuple[np.ndarray, Array]:
    """Columns that move, and the weights with which they add up to the headline."""
    moving = np.flatnonzero(moves(values, values[0]).any(axis=0))
    cells = np.intersect1d(moving, declared).astype(int)
    if len(cells) > 1:
        return cells, np.ones(len(cells))
    # The forecast may return its own total beside the figures that it is made of.
    cells = np.setdiff1d(moving, [0, *declared]).astype(int)
    headline, moved = values[:, 0] - values[0, 0], values[:, cells] - values[0, cells]
    if 1 < len(cells) <= MOST_COMPARED and headline.any():
        lengths, length = np.linalg.norm(moved, axis=0), np.linalg.norm(headline)
        if adds_up(values, cells, np.ones(len(cells))):
            return cells, np.ones(len(cells))
        shapes = moved / lengths
        shapes[:, np.abs(headline @ shapes) > (1 - 1e-9) * length] = 0  # the headline again
        # Least squares with signs fixed takes cells one at a time, and so uses few of them.
        either = np.hstack([shapes, -shapes])
        weights, _ = nnls(either, headline / length, maxiter=100 * len(cells))
        weights = np.subtract(*weights.reshape(2, -1))
        used = np.abs(weights) > 1e-7
        cells, weights = cells[used], (weights * length / lengths)[used]
        # With as many cells as runs, some combination fits anything.
        if adds_up(values, cells, weights) and len(cells) < len(values) / 2:
            return cells, weights
    return cells[:0], np.ones(0)


def adds_up(values: Array, cells: np.ndarray, weights: Array) -> bool:
    """Whether the weighted cells move as the headline does, in every run."""
    moved = values - values[0]
    sizes = np.abs(values[:, 0]) + np.abs(values[:, cells]) @ np.abs(weights)
    allowed = 1e-9 * np.abs(moved[:, 0]).max() + ROUNDING * sizes.max()
    return bool(np.abs(moved[:, cells] @ weights - moved[:, 0]).max() <= allowed)


def without_conflicts(
    signs: Array, values: Array, reads: np.ndarray, unclaimed: np.ndarray
) -> np.ndarray:
    """`reads`, and the players that it takes to explain runs that agree on it but differ. Among
    equals, those that no cell is known to read come first."""
    reads = reads.copy()
    for _ in range(MOST_ADDITIONS + 1 if reads.any() else 0):
        _, first, same = np.unique(keys_of(signs[:, reads]), return_index=True, return_inverse=True)
        conflicts = moves(values, values[first[same]]).any(axis=1)
        if not conflicts.any():
            return reads
        explained = np.sum((signs != signs[first[same]])[conflicts], axis=0)
        best = explained == explained.max()
        reads |= best & unclaimed if (best & unclaimed).any() else best
    return np.ones_like(reads)


def clusters(moved: Array, reads: np.ndarray) -> list[np.ndarray]:
    """The places of columns that read the same players and move alike, in a few clusters."""
    patterns, pattern_of = np.unique(reads.T, axis=0, return_inverse=True)
    if len(patterns) > MOST_COMPARED or reads.shape[1] < 2:
        return []
    if reads.shape[1] <= MOST_SEGMENTS:  # few enough to part those that only read alike
        distances = pdist(reads.T, "jaccard") + np.minimum(pdist(moved.T, "correlation"), 1)
        pattern_of = np.arange(reads.shape[1])
    elif len(patterns) > 1:
        distances = pdist(patterns, "jaccard")
    else:
        return []
    # Rounded, so that the last bits of a machine's arithmetic do not break ties.
    tree = linkage(np.round(distances, 6), "average")
    labels = fcluster(tree, ALIKE, "distance")
    if labels.max() > MOST_SEGMENTS:
        labels = fcluster(tree, MOST_SEGMENTS, "maxclust")
    found = [np.flatnonzero(labels[pattern_of.ravel()] == label) for label in np.unique(labels)]
    return found if len(found) > 1 else []
