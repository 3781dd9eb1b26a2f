"""Owen values, in closed form, of functions that are a product of one factor a player.

At each level of the tree, a child's siblings are wholly at before or wholly at after. So a group
acts there as one player, whose two factors are the products of its members', and each level gives
one integral like that of a Shapley value (see covariance.py). Factors may be complex.
"""

from functools import cache

import numpy as np

from ..game import Array, Tree, coalition_of, members


def owen_of_products(tree: Tree, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Products by players, from each product's factors at before (`low`) and after (`high`)."""
    values = high - low
    _scale_by_siblings(tree, low, high, values)
    return values


def _scale_by_siblings(tree: Tree, low: np.ndarray, high: np.ndarray, values: np.ndarray) -> None:
    chances, weights = _quadrature(len(tree))
    blocks = [_players(child) for child in tree]
    factors = [
        np.outer(low[:, block].prod(axis=1), 1 - chances)
        + np.outer(high[:, block].prod(axis=1), chances)
        for block in blocks
    ]
    # A factor may be zero, so the others' product is built from both sides and not by dividing.
    earlier = [np.broadcast_to(weights, factors[0].shape)]
    for factor in factors[:-1]:
        earlier.append(earlier[-1] * factor)
    later = 1.0
    for child, block, factor in reversed(list(zip(tree, blocks, factors, strict=True))):
        values[:, block] *= np.sum(earlier.pop() * later, axis=1, keepdims=True)
        later = later * factor
        if not isinstance(child, int):
            _scale_by_siblings(child, low, high, values)


def owen_in_both(tree: Tree, factors: np.ndarray) -> np.ndarray:
    """Players by players, for a product in two hybrids: the Owen value in the one, of the Owen
    value in the other. `factors` is by the first's side, the second's side, and player."""
    *_, both = _in_both(tree, factors)
    places = np.argsort(_in_tree_order(tree))
    return both[np.ix_(places, places)]


def _in_both(node: "int | Tree", factors: np.ndarray) -> tuple[np.ndarray, ...]:
    """For the players below a node: their product with each hybrid wholly on one side, the Owen
    values in the first hybrid by the second's side, the converse, and those in both."""
    if isinstance(node, int):
        whole = factors[:, :, node]
        first, second = np.diff(whole, axis=0), np.diff(whole, axis=1).T
        return whole, first, second, np.diff(first, axis=1)
    wholes, firsts, seconds, boths = zip(*(_in_both(child, factors) for child in node), strict=True)
    chances, weights = _quadrature(len(node))
    sides = np.array([1 - chances, chances])
    owner = np.repeat(range(len(node)), [len(first) for first in firsts])
    wholes, first, second = np.array(wholes), np.vstack(firsts), np.vstack(seconds)

    mixed = sides.T @ wholes @ sides  # by child, and the chance of after in each hybrid
    products = np.outer(weights, weights) * mixed.prod(axis=0)
    left = (first @ sides)[:, None, :] / mixed[owner] * products
    right = (second @ sides)[:, :, None] / mixed[owner]
    both = left.reshape(len(owner), -1) @ right.reshape(len(owner), -1).T
    for child, inner in enumerate(boths):
        both[np.ix_(owner == child, owner == child)] = inner * np.sum(products / mixed[child])

    def siblings(by_side: np.ndarray) -> np.ndarray:
        return ((by_side.prod(axis=0) / by_side) @ weights)[owner]

    first = first * siblings(wholes.transpose(0, 2, 1) @ sides)
    return wholes.prod(axis=0), first, second * siblings(wholes @ sides), both


def _in_tree_order(node: "int | Tree") -> list[int]:
    return [node] if isinstance(node, int) else [p for one in node for p in _in_tree_order(one)]


def _players(node: "int | Tree") -> list[int]:
    return list(members(coalition_of(node)))


@cache
def _quadrature(children: int) -> tuple[Array, Array]:
    """Chances from 0 to 1 and their weights, exact for a polynomial of that degree."""
    nodes, weights = np.polynomial.legendre.leggauss(children // 2 + 1)
    return (nodes + 1) / 2, weights / 2
