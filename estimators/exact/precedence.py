"""Orders that respect `requires` (Faigle and Kern, 1992), counted over the valid coalitions."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from ...errors import StudyError
from ..game import Array, Coalition, Game, members


def refuse_requires(game: Game, method: str) -> None:
    """Refuse `requires` on behalf of a method that would have to evaluate an invalid hybrid."""
    if any(game.requires):
        raise StudyError(
            f"{method} cannot honour `requires`, because it would run invalid hybrids. Use exact, "
            "permutation, walk or auto, or make the inputs one player with `together`."
        )


def next_players(requires: Sequence[Coalition], coalition: Coalition) -> Iterator[int]:
    """The players that may join a valid coalition."""
    outside = ~coalition & ((1 << len(requires)) - 1)
    return (player for player in members(outside) if not requires[player] & outside)


def valid_coalitions(requires: Sequence[Coalition], most: int) -> list[Coalition] | None:
    """Every valid coalition, each after its subsets; None if there are more than `most`."""
    # Players are added in a valid order, so all that one requires has been dealt with already.
    found, placed = [0], 0
    for _ in requires:
        player = next(next_players(requires, placed))
        placed |= 1 << player
        needed = requires[player]
        found += [known | 1 << player for known in found if known & needed == needed]
        if len(found) > most:
            return None
    return found


def count_orders(
    requires: Sequence[Coalition], valid: Sequence[Coalition]
) -> tuple[dict[Coalition, int], dict[Coalition, int]]:
    """For each valid coalition, how many valid orders reach it and how many complete it."""
    reaching = dict.fromkeys(valid, 0) | {0: 1}
    for coalition in valid:
        for player in next_players(requires, coalition):
            reaching[coalition | 1 << player] += reaching[coalition]
    completing = {valid[-1]: 1}
    for coalition in reversed(valid[:-1]):
        completing[coalition] = sum(
            completing[coalition | 1 << player] for player in next_players(requires, coalition)
        )
    return reaching, completing


def step_shares(
    requires: Sequence[Coalition], valid: Sequence[Coalition]
) -> Iterator[tuple[np.ndarray, np.ndarray, Array]]:
    """For each player: the places in `valid` of the coalitions that it may join, those of the
    coalitions that result, and the share of all valid orders that take each such step.

    It is `count_orders` in floating point, which is quick enough for a million coalitions.
    """
    coalitions = np.array(valid, np.int64 if len(requires) < 63 else object)
    ascending = np.argsort(coalitions).astype(np.int32)
    coalitions, steps = coalitions[ascending], []
    for player, needed in enumerate(requires):
        ready = coalitions & (needed | 1 << player) == needed
        joined = np.searchsorted(coalitions, coalitions[ready] | 1 << player)
        steps.append((ascending[ready], ascending[joined]))
    starts, ends = map(np.concatenate, zip(*steps, strict=True))
    onward = csr_array((np.ones(len(starts)), (starts, ends)), shape=(len(valid),) * 2)

    # Back from the full coalition, one size at a time. Only the ratios within a size matter, so
    # each is scaled to add up to 1, and the counts cannot overflow.
    completing = np.zeros(len(valid))
    completing[-1] = 1
    layer = completing.copy()
    for _ in requires:
        layer = onward @ layer
        layer /= layer.sum()
        completing += layer
    # A random order leaves a coalition by each step in proportion to the orders that complete it.
    leaving = np.maximum(onward @ completing, 1e-300)
    visits = np.zeros(len(valid))
    visits[0] = 1
    layer = visits.copy()
    for _ in requires:
        layer = completing * (onward.T @ (layer / leaving))
        visits += layer
    for start, end in steps:
        yield start, end, visits[start] * completing[end] / leaving[start]
