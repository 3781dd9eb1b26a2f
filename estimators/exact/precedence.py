"""Orders that respect `requires` (Faigle and Kern, 1992), counted over the valid coalitions."""

from collections.abc import Iterator, Sequence

from ...errors import StudyError
from ..game import Coalition, Game, members


def refuse_requires(game: Game, method: str) -> None:
    """For a method that would have to evaluate an invalid hybrid."""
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
