"""Derivatives by each player's fraction: central differences, or the user's gradient function."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..errors import RunError, StudyError
from .game import Array, Game, Hybrid
from .paths import GRID, Asking, Ledger, Path, on_grid
from .rounding import resolution

Site: TypeAlias = tuple[Path, float]
"""A path and a fraction strictly inside it."""

# No step or fraction chosen here is round in base two or ten. So exact results never look
# rounded, and a threshold at a round figure is not landed on.
STEP = on_grid(1e-4 / math.sqrt(3))
WIDEST_STEP = STEP * 2**11
ACCURACY = 1e-6
"""Rounding may cost this share of the forecast's movement before the step is widened."""
USELESS = 0.1
FEWEST_LEVELS = 20
"""A forecast that moves through fewer values than this has steps; it is not merely rounded."""


def slopes_for(game: Game, ledger: Ledger, step: float | None) -> "Slopes":
    if step is not None and not 1e-12 <= step <= 0.5:
        raise StudyError(
            f"`step` is {step}. It is a share of each input's change: give a figure from 1e-12 to "
            "0.5, or leave it out."
        )
    return (Gradient if game.has_gradient else Differences)(game, ledger, step)


class Differences:
    """Central differences, with a step that widens once if the forecast turns out to be rounded."""

    setup_runs = 0

    def __init__(self, game: Game, ledger: Ledger, step: float | None) -> None:
        self.ledger = ledger
        self.step = STEP if step is None else on_grid(step)
        self.may_widen = step is None
        self.resolution = 0.0
        self.notes: list[str] = []

    @property
    def noise(self) -> float:
        """About the most that rounding adds to a derivative, and so to a contribution."""
        return self.resolution / (2 * self.step)

    @property
    def bias(self) -> float:
        """The share of a derivative that ordinary curvature within the step adds to it."""
        return self.step**2

    @property
    def design(self) -> dict[str, object]:
        return {"derivatives": "central differences", "step": self.step}

    def runs_per_site(self, moving: int) -> int:
        return 2 * moving

    def hybrids(self, sites: Sequence[Site]) -> list[Hybrid]:
        return [hybrid for path, at in sites for hybrid in path.around(at, self._reach(at))]

    def at(self, path: Path, fraction: float) -> Array:
        """Moving players by columns."""
        return central_difference(self.ledger, path, fraction, self._reach(fraction))

    def start(self, sites: Sequence[Site], others: Sequence[Hybrid]) -> Asking[None]:
        """The first round, of these sites and of `others`, which hold their paths' ends."""
        yield from self.ledger.fetch([*others, *self.hybrids(sites)])
        movement = self._read_rounding(sites)
        wider = step_for(self.resolution, movement)
        if self.may_widen and self.noise >= ACCURACY * movement and wider > self.step:
            self.step = wider
            if (yield from self.ledger.fetch_if_affordable(self.hybrids(sites))):
                movement = self._read_rounding(sites)
                self.notes.append(
                    f"A small step was lost in the forecast's rounding, so the derivatives were "
                    f"taken again with a wider one. Set `step = {wider:.2g}` to save those runs."
                )
            else:
                self.step = STEP
        if movement and self.noise > ACCURACY * movement:
            self._warn(movement, wider)

    def _warn(self, movement: float, wider: float) -> None:
        problem = (
            f"The forecast is rounded to about {self.resolution:.2g} and moves by only "
            f"{movement:.3g}, so with a step of {self.step:.2g} each contribution may be off by "
            f"{self.noise:.2g}."
        )
        if wider < 2 * self.step:
            self.notes.append(f"{problem} More digits in its output would help.")
            return
        problem += f" Set `step = {wider:.2g}`, or have the forecast give more digits."
        if self.noise > USELESS * movement:
            raise RunError(problem)
        self.notes.append(problem)

    def _read_rounding(self, sites: Sequence[Site]) -> float:
        """Set `resolution`, and return how far the headline moves apart from its rounding."""
        told: dict[Path, list[Hybrid]] = {path: [path.at(0.0), path.at(1.0)] for path, _ in sites}
        for site in sites:
            told[site[0]] += self.hybrids([site])
        headlines = [self.ledger.values(hybrids)[:, 0] for hybrids in told.values()]
        self.resolution = resolution(np.concatenate(headlines))
        # Inputs that offset each other move the forecast far more than the path shows.
        steepness = np.mean([np.abs(self.at(*site)[:, 0]) for site in sites], axis=0)
        movement = float(max(*map(np.ptp, headlines), np.max(steepness) - self.noise))
        if movement < FEWEST_LEVELS * self.resolution:
            self.resolution = 0.0
        return movement

    def _reach(self, fraction: float) -> float:
        """The step shrinks near the ends, to stay on the path and to follow a root or a log."""
        edge = min(fraction, 1 - fraction)
        return max(on_grid(min(self.step, 64 * edge * self.step, edge)), GRID)


class Gradient:
    """The user's gradient function, checked at one point against central differences."""

    noise = 0.0
    bias = 1e-14
    CHECKED_AT = on_grid((3 - math.sqrt(5)) / 2)
    AGREEMENT = 1e-3

    def __init__(self, game: Game, ledger: Ledger, step: float | None) -> None:
        self.game = game
        self.ledger = ledger
        self.step = 16 * STEP if step is None else on_grid(min(step, self.CHECKED_AT))
        self.resolution = 0.0
        self.notes: list[str] = []
        blocked = {player for player, obstacle in enumerate(game.obstacles) if obstacle}
        moving = tuple(player for player in range(game.size) if player not in blocked)
        self.checked = Path(game.size, moving)
        self.setup_runs = 1 + 2 * len(moving)

    @property
    def design(self) -> dict[str, object]:
        return {"derivatives": "gradient function", "checked_at": self.CHECKED_AT}

    def runs_per_site(self, moving: int) -> int:
        return 1

    def hybrids(self, sites: Sequence[Site]) -> list[Hybrid]:
        return [hybrid for path, fraction in sites for hybrid in path.gradient_at(fraction)]

    def at(self, path: Path, fraction: float) -> Array:
        return self.ledger.values(path.gradient_at(fraction))

    def start(self, sites: Sequence[Site], others: Sequence[Hybrid]) -> Asking[None]:
        path, at = self.checked, self.CHECKED_AT
        probes = [path.at(0.0), path.at(1.0), *path.around(at, self.step)]
        yield from self.ledger.fetch([*others, *probes, *self.hybrids([*sites, (path, at)])])
        claimed = self.at(path, at)[:, 0]
        movement = max(np.max(np.abs(claimed)), abs(self.ledger.change(path)))
        self.resolution = resolution(self.ledger.values(probes)[:, 0])
        if self._blur() > movement / 100:
            wider = max(step_for(self.resolution, movement), self.step)
            if (yield from self.ledger.fetch_if_affordable(path.around(at, wider))):
                self.step = wider
        if self._blur() > USELESS * movement:
            self.notes.append(
                "The forecast is rounded or has steps, so finite differences could check the "
                "gradient function only loosely."
            )
        yield from self._compare(claimed, self._blur() + ACCURACY * movement)

    def _blur(self) -> float:
        """What rounding may do to a difference, allowing for some inside the forecast too."""
        return 4 * self.resolution / self.step

    def _compare(self, claimed: Array, slack: float) -> Asking[None]:
        path, at = self.checked, self.CHECKED_AT
        allowed = slack + (self.AGREEMENT + self.step**2) * np.abs(claimed)
        measured = central_difference(self.ledger, path, at, self.step)[:, 0]
        for place in np.flatnonzero(np.abs(measured - claimed) > allowed):
            player = path.moving[place]
            # A kink within the step, or rounding that the values hide, can spoil one difference.
            reaches = [max(on_grid(self.step / 32), GRID), min(self.step * 32, at)]
            probes = [path.at(at, player, by) for reach in reaches for by in (-reach, reach)]
            if (yield from self.ledger.fetch_if_affordable(probes)):
                again = np.diff(self.ledger.values(probes)[:, 0])[::2] / reaches / 2
                if np.any(np.abs(again - claimed[place]) <= allowed[place]):
                    continue
            raise RunError(
                f"The gradient function disagrees with the forecast for "
                f"{self.game.players[player]}. At {at:.0%} of the way from before to after, the "
                f"gradient times the input's change is {claimed[place]:.6g}, but a finite "
                f"difference gives {measured[place]:.6g}. Correct the function, or remove "
                "`gradient` to use finite differences."
            )


Slopes: TypeAlias = Differences | Gradient


def central_difference(ledger: Ledger, path: Path, fraction: float, reach: float) -> Array:
    values = ledger.values(path.around(fraction, reach))
    return (values[1::2] - values[::2]) / (2 * reach)


def step_for(resolution: float, movement: float) -> float:
    """The step that balances rounding against curvature. It is the default times a power of two,
    so that last-bit differences do not change the runs."""
    if not movement:
        return WIDEST_STEP
    best = max(math.cbrt(resolution / movement), STEP)
    return min(STEP * 2 ** round(math.log2(best / STEP)), WIDEST_STEP)
