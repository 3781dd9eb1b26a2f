"""Random hybrids: the candidates for the next runs, and samples to sum a fit over."""

from functools import lru_cache

import numpy as np

from ..exact.owen import owen_coalitions, owen_runs
from ..game import Array, Tree, coalition_of, members, membership
from .covariance import run_weights

SAMPLED_PAIRS = 2**12


def candidates(known: Array, tree: Tree | None, wanted: int, random: np.random.Generator) -> Array:
    """One side of each of so many pairs that have not been run, evenly over sizes."""
    size = known.shape[1]
    wanted = min(wanted, (owen_runs(tree or tuple(range(size))) - len(known)) // 2)
    seen = {row.tobytes() for row in known > 0}
    found: dict[bytes, np.ndarray] = {}
    while len(found) < wanted:
        drawn = hybrids_on_orders(size, tree, 1000, random)
        # A pair goes by its side that has the first player at before.
        found |= {key: row for row in drawn ^ drawn[:, :1] if (key := row.tobytes()) not in seen}
    return np.where(list(found.values())[:wanted], 1.0, -1.0)


@lru_cache(16)
def weighted_hybrids(size: int, tree: Tree | None) -> tuple[Array, Array]:
    """Hybrids, and by player the weights that turn their values into Shapley values."""
    whole = tree or tuple(range(size))
    if owen_runs(whole) <= 4 * SAMPLED_PAIRS:
        signs = 2 * membership(owen_coalitions(whole), size) - 1
        return signs, signs * run_weights(signs, tree)
    drawn = hybrids_on_orders(size, tree, SAMPLED_PAIRS, np.random.default_rng(0))
    drawn = np.where(np.unique(np.vstack([drawn, ~drawn]), axis=0), 1.0, -1.0)
    weights = run_weights(drawn, tree)
    # An order that meets a hybrid enters it by one player and leaves it by another. So this is the
    # chance that one draw gives the hybrid or its complement.
    chance = weights.sum(axis=1, keepdims=True) / (size - 1)
    return drawn, drawn * weights / -np.expm1(SAMPLED_PAIRS * np.log1p(-chance))


def hybrids_on_orders(
    size: int, tree: Tree | None, count: int, random: np.random.Generator
) -> np.ndarray:
    """Hybrids by players, True at after. Each is a random order, stopped at a random step."""
    ranks = np.zeros((count, size), int)
    if tree:
        _add_ranks(tree, ranks, random)
    else:
        ranks = random.permuted(np.tile(np.arange(size), (count, 1)), axis=1)
    return ranks < random.integers(1, size, (count, 1))


def _add_ranks(tree: Tree, ranks: np.ndarray, random: np.random.Generator) -> None:
    """To each player's rank, add the players in the sibling groups that come first."""
    blocks = [list(members(coalition_of(child))) for child in tree]
    sizes = np.array([len(block) for block in blocks])
    times = random.random((len(ranks), len(tree)))
    for place, (child, block) in enumerate(zip(tree, blocks, strict=True)):
        ranks[:, block] += ((times < times[:, [place]]) @ sizes)[:, None]
        if not isinstance(child, int):
            _add_ranks(child, ranks, random)


def keys_of(signs: Array) -> np.ndarray:
    """One item for each hybrid, to compare and sort them by."""
    packed = np.ascontiguousarray(np.packbits(signs > 0, axis=1))
    return packed.view(f"S{packed.shape[1]}").ravel()


def pair_keys(signs: Array) -> np.ndarray:
    """The same for a hybrid and its complement."""
    return keys_of(signs * signs[:, :1])
