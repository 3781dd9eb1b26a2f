"""Slow, obvious answers, and games to ask them about."""

import itertools
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data is not here")


def random_table(size, seed, columns=1):
    """Independent values for every coalition, so with interactions of every order."""
    return np.random.default_rng(seed).normal(size=(2**size, columns))


def lookup(table):
    return lambda coalitions: table[list(coalitions)]


def walk_along(table, order):
    contributions = np.zeros((len(order), table.shape[1]))
    coalition = 0
    for player in order:
        contributions[player] = table[coalition | 1 << player] - table[coalition]
        coalition |= 1 << player
    return contributions


def average_over(table, orders):
    return np.mean([walk_along(table, order) for order in orders], axis=0)


def grouped_orders(node):
    """Every order that keeps each group of the tree together."""
    if isinstance(node, int):
        return [(node,)]
    return [
        sum(pieces, ())
        for children in itertools.permutations(node)
        for pieces in itertools.product(*map(grouped_orders, children))
    ]


def valid_orders(requires):
    return [
        order
        for order in itertools.permutations(range(len(requires)))
        if not any(
            requires[player] >> later & 1
            for place, player in enumerate(order)
            for later in order[place + 1 :]
        )
    ]
