"""Random groups and requirements, and tables of values made from smaller ones."""

from itertools import pairwise

import numpy as np


def random_tree(players, random):
    """These players, shuffled and nested to a random depth."""
    players = random.permutation(players).tolist()
    cuts = [0, *(cut for cut in range(1, len(players)) if random.random() < 0.5), len(players)]
    return tuple(
        players[start] if end - start == 1 else random_tree(players[start:end], random)
        for start, end in pairwise(cuts)
    )


def random_requires(size, random, chance=0.3):
    """With no cycle, and in no relation to the players' numbers."""
    order = random.permutation(size).tolist()
    requires = [0] * size
    for place, player in enumerate(order):
        requires[player] = sum(1 << other for other in order[:place] if random.random() < chance)
    return tuple(requires)


def renumbered(node, numbers):
    if isinstance(node, int):
        return numbers[node]
    return tuple(renumbered(child, numbers) for child in node)


def spread(table, players, size):
    """The table of a game of `size` players, in which players[i] acts as player i of `table`."""
    coalitions = np.arange(2**size)
    return table[sum((coalitions >> player & 1) << place for place, player in enumerate(players))]
