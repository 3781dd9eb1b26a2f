"""The conventional walk: switch the players one at a time, in the game's order."""

import numpy as np

from ...errors import StudyError, listing
from ..game import Ask, Estimate, Estimator, Game, members


def walk(game: Game, *, budget: int | None = None) -> Estimator:
    for player, needed in enumerate(game.requires):
        if later := [game.players[other] for other in members(needed) if other > player]:
            raise StudyError(
                f"The walk switches {game.players[player]} before {listing(later)}, which it "
                "requires. Move it later in the walk's `order`."
            )
    if budget is not None and budget <= game.size:
        raise StudyError(
            f"A budget of {budget} is too small for this walk. Raise it to {game.size + 1}."
        )
    values = yield Ask([(1 << step) - 1 for step in range(game.size + 1)])
    return Estimate("walk", "walk", np.diff(values, axis=0), design={"order": list(game.players)})
