"""An allocation rule as weights on marginal contributions: what Shapley and Owen values share."""

from collections.abc import Iterator, Sequence
from math import comb

import numpy as np

from ..game import Array, Coalition, Tree, coalition_of


def shapley_weights(size: int) -> Array:
    """The share of all orders in which a player follows a given set of others, by its size."""
    return np.array([1 / (size * comb(size - 1, others)) for others in range(size)])


def contexts(tree: Tree) -> Iterator[tuple[int, list[Coalition], Array]]:
    """Each player, the coalitions that precede it in orders that keep groups together, and the
    share of those orders in which each does. A flat tree gives the Shapley weights."""
    yield from _contexts_below(tree, [0], np.ones(1))


def _contexts_below(
    tree: Tree, outer: list[Coalition], outer_weights: Array
) -> Iterator[tuple[int, list[Coalition], Array]]:
    sizes = np.bitwise_count(np.arange(1 << (len(tree) - 1)))
    # Each level orders its children independently, so the levels' weights multiply.
    # Each level is ordered independently of the others, so their chances multiply.
    weights = np.outer(outer_weights, shapley_weights(len(tree))[sizes]).ravel()
    for place, child in enumerate(tree):
        siblings = unions([coalition_of(other) for other in tree[:place] + tree[place + 1 :]])
        preceding = [above | beside for above in outer for beside in siblings]
        if isinstance(child, int):
            yield child, preceding, weights
        else:
            yield from _contexts_below(child, preceding, weights)


def unions(blocks: Sequence[Coalition]) -> list[Coalition]:
    """Every union of the blocks; bit i of a union's position says whether it holds block i."""
    found = [0]
    for block in blocks:
        found += [union | block for union in found]
    return found
