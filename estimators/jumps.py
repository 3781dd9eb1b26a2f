"""Why a residual stays: find where the forecast jumps along a path, and which inputs trip it.

The search follows the change that the derivatives leave unexplained into ever shorter stretches,
at one run a cut. On a curve or a kink that change shrinks with the stretch. At a step it does not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import listing
from .game import Game
from .paths import Asking, Path, Stretch
from .slopes import Slopes

CUTS = 4
ROUNDS = 7
FOLLOWED = 4
"""How many stretches are searched at once."""


@dataclass(frozen=True)
class Jump:
    size: float
    """What it adds to the residual."""
    players: tuple[int, ...]


def search_runs(moving: int) -> int:
    """The most runs that one search takes."""
    return FOLLOWED * (ROUNDS * (CUTS - 1) + 2 * moving)


def worst(sizes: Mapping[Stretch, float], floor: float) -> list[Stretch]:
    """The largest, then the others that reach `floor`. Last-bit differences do not reorder them."""
    ranked = sorted(sizes, key=lambda stretch: -float(f"{abs(sizes[stretch]):.5e}"))
    return ranked[:1] + [stretch for stretch in ranked[1:] if abs(sizes[stretch]) >= floor]


def find_jumps(
    slopes: Slopes, nodes: Mapping[Path, Sequence[float]], residuals: Mapping[Stretch, float]
) -> Asking[list[Jump]]:
    """Search the stretches that have these residuals, as far as the budget allows. `nodes` are
    the fractions at which derivatives are known."""
    ledger = slopes.ledger
    floor = max(map(abs, residuals.values())) / 20
    unexplained, parents = dict(residuals), {}
    for _ in range(ROUNDS):
        parents = {
            piece: unexplained[stretch]
            for stretch in worst(unexplained, floor)[:FOLLOWED]
            for piece in stretch.pieces(CUTS)
        }
        if not (yield from ledger.fetch_if_affordable([s.path.at(s.end) for s in parents])):
            return []
        unexplained = {piece: _unexplained(slopes, nodes[piece.path], piece) for piece in parents}
    steps = [
        piece
        for piece, size in unexplained.items()
        if abs(size - parents[piece]) < abs(size) / 4
        and abs(size) > 4 * slopes.resolution * piece.path.weight
    ]
    # Moving each player alone, well past the stretch, shows whether it can trip the step.
    probes = {step: step.path.around(step.start, 16 * step.width) for step in steps}
    blamed = yield from ledger.fetch_if_affordable([h for each in probes.values() for h in each])
    jumps = []
    for step in steps:
        players = ()
        if blamed:
            moves = np.diff(ledger.values(probes[step])[:, 0])[::2]
            smooth = _slopes_near(slopes, nodes[step.path], step) * 32 * step.width
            tripped = np.abs(moves - smooth) * step.path.weight > abs(unexplained[step]) / 2
            players = tuple(step.path.moving[place] for place in np.flatnonzero(tripped))
        jumps.append(Jump(unexplained[step], players))
    return jumps


def _unexplained(slopes: Slopes, nodes: Sequence[float], stretch: Stretch) -> float:
    explained = float(np.sum(_slopes_near(slopes, nodes, stretch))) * stretch.width
    change = slopes.ledger.change(stretch.path, stretch.start, stretch.end)
    return stretch.path.weight * (change - explained)


def _slopes_near(slopes: Slopes, nodes: Sequence[float], stretch: Stretch) -> np.ndarray:
    """Each moving player's mean derivative over a stretch, read off the known ones."""
    known = sorted(nodes)
    table = np.array([slopes.at(stretch.path, node)[:, 0] for node in known])
    # A difference taken across a step is a spike, which says nothing of its surroundings.
    steepness = np.abs(table).sum(axis=1)
    usual = steepness <= 100 * max(np.median(steepness), abs(slopes.ledger.change(stretch.path)))
    samples = [stretch.node(share) for share in (np.arange(8) + 0.5) / 8]
    return np.array(
        [np.interp(samples, np.array(known)[usual], column).mean() for column in table[usual].T]
    )


def residual_note(game: Game, residual: float, jumps: Sequence[Jump], flat: Sequence[int]) -> str:
    """For a residual that stays. `flat` players had a derivative of 0 wherever it was taken."""
    suspects = {player for jump in jumps for player in jump.players}
    if not suspects or abs(residual - sum(jump.size for jump in jumps)) > abs(residual) / 10:
        suspects.update(flat)
    opening = f"A residual of {residual:.6g} remains"
    if not jumps and not suspects:
        return (
            f"{opening}: the forecast bends sharply, or has steps, between the points where "
            "derivatives were taken. More points, a `tolerance` or a larger budget will shrink it "
            "unless it comes from steps."
        )
    names = listing((game.players[player] for player in sorted(suspects)), most=20)
    blame = f"Inputs that look responsible: {names}." if names else "A larger budget finds whose."
    return (
        f"{opening}, because the forecast {'has' if jumps else 'probably has'} steps (buckets, "
        f"thresholds or rounding), which derivatives do not see. {blame} Mark such inputs "
        "`discrete = true` and use `mixed`, or use `exact`."
    )
