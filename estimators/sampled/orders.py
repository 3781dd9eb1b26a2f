"""Uniformly random orders: of all players, keeping groups together, or respecting `requires`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from ...errors import StudyError, listing
from ..exact.precedence import count_orders, next_players, valid_coalitions
from ..game import Coalition, Game, Tree, members

MOST_TANGLED_COALITIONS = 2**16

Order: TypeAlias = list[int]
Draw: TypeAlias = Callable[[np.random.Generator], tuple[Order, Order]]
"""Gives a valid order, and a second that interleaves unrelated players the other way round."""


def shuffled(node: "int | Tree", random: np.random.Generator) -> Order:
    if isinstance(node, int):
        return [node]
    return _inside(node, random.permutation(len(node)), random)


def latin_square(tree: Tree, random: np.random.Generator) -> list[Order]:
    """Orders in which each child of the root takes each position once."""
    children, turns = random.permutation(len(tree)), random.permutation(len(tree))
    return [_inside(tree, np.roll(children, first)[turns], random) for first in range(len(tree))]


def _inside(tree: Tree, places: np.ndarray, random: np.random.Generator) -> Order:
    return [player for place in places for player in shuffled(tree[place], random)]


def valid_orders(game: Game) -> Draw:
    """Split the players into parts that are unrelated or wholly in sequence, as far as they go.

    Only what is left tangled needs its orders counted, so chains and fans may be of any size.
    """
    earlier = list(game.requires)
    for middle in range(game.size):
        earlier = [known | earlier[middle] if known >> middle & 1 else known for known in earlier]

    def related(one: int, other: int) -> bool:
        return bool(earlier[one] >> other & 1 or earlier[other] >> one & 1)

    def split(players: Order) -> Draw:
        if len(players) == 1:
            return lambda _: (players, players)
        if len(parts := _components(players, related)) > 1:
            return partial(_interleaved, [split(part) for part in parts])
        if len(parts := _components(players, lambda one, other: not related(one, other))) > 1:
            parts.sort(key=lambda part: earlier[part[0]].bit_count())
            return partial(_in_sequence, [split(part) for part in parts])
        return _counted(game, players, earlier)

    return split(list(range(game.size)))


def _components(players: Order, linked: Callable[[int, int], bool]) -> list[Order]:
    parts: list[Order] = []
    for player in players:
        joined = [part for part in parts if any(linked(player, other) for other in part)]
        parts = [part for part in parts if part not in joined]
        parts.append([player, *(other for part in joined for other in part)])
    return parts


def _in_sequence(parts: Sequence[Draw], random: np.random.Generator) -> tuple[Order, Order]:
    order, mirror = [], []
    for draw in parts:
        piece, mirrored = draw(random)
        order += piece
        mirror += mirrored
    return order, mirror


def _interleaved(parts: Sequence[Draw], random: np.random.Generator) -> tuple[Order, Order]:
    pieces, mirrored = zip(*(draw(random) for draw in parts), strict=True)
    turns = random.permutation([part for part, piece in enumerate(pieces) for _ in piece])
    forward, backward = list(map(iter, pieces)), list(map(iter, mirrored))
    return [next(forward[part]) for part in turns], [next(backward[part]) for part in turns[::-1]]


def _counted(game: Game, players: Order, earlier: Sequence[Coalition]) -> Draw:
    """Step from coalition to coalition, in proportion to the valid orders that complete each."""
    place = {player: number for number, player in enumerate(players)}
    requires = [
        sum(1 << place[other] for other in members(earlier[player]) if other in place)
        for player in players
    ]
    valid = valid_coalitions(requires, MOST_TANGLED_COALITIONS)
    if valid is None:
        names = listing(game.players[player] for player in sorted(players))
        raise StudyError(
            f"permutation cannot sample the valid orders evenly: `requires` tangles {names} into "
            f"more than {MOST_TANGLED_COALITIONS:,} valid hybrids. Make some of them one player "
            "with `together`, or use walk."
        )
    _, completing = count_orders(requires, valid)

    def one(random: np.random.Generator) -> Order:
        order, coalition = [], 0
        for _ in players:
            choices = list(next_players(requires, coalition))
            shares = [completing[coalition | 1 << step] / completing[coalition] for step in choices]
            step = choices[random.choice(len(choices), p=shares)]
            coalition |= 1 << step
            order.append(players[step])
        return order

    return lambda random: (one(random), one(random))
