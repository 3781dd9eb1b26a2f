"""Straight paths between runs, and the values that a gradient method has been told so far."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np

from ...errors import StudyError, listing
from ..exact.shapley import run_limit
from ..game import MOST_RUNS, Array, Ask, Coalition, Game, Hybrid, Point

GRID = 2.0**-42
"""Fractions are multiples of this, so that sums of them are exact and a last-bit difference
between two machines' libraries does not become a different run."""

_Result = TypeVar("_Result")
Asking: TypeAlias = Generator[Ask, Array, _Result]
"""Part of an estimator: it may ask for runs before it returns."""


def on_grid(fraction: float) -> float:
    return round(fraction / GRID) * GRID


def continuous_players(game: Game) -> tuple[int, ...]:
    blocked = {player for player, obstacle in enumerate(game.obstacles) if obstacle}
    return tuple(player for player in range(game.size) if player not in blocked)


@dataclass(frozen=True)
class Path:
    """The `moving` players travel together from a baseline to after. The rest stay still."""

    size: int
    moving: tuple[int, ...]
    weight: float = 1.0
    switched: Coalition = 0
    """The players that stay at their after values."""
    baseline: int = 0

    def at(self, fraction: float, nudged: int | None = None, by: float = 0.0) -> Hybrid:
        """The hybrid this far along, with one player perhaps a little ahead or behind."""
        fractions = self._fractions(fraction)
        if nudged is not None:
            fractions[nudged] = min(max(fraction + by, 0.0), 1.0)
        # An end is asked for as a coalition, so that it shares its run with other methods.
        if set(fractions) <= ({1.0} if self.baseline else {0.0, 1.0}):
            return sum(1 << player for player, whole in enumerate(fractions) if whole)
        return Point(tuple(fractions), self.baseline)

    def around(self, fraction: float, reach: float | Array) -> list[Hybrid]:
        """For each moving player in turn, the hybrids with it behind and with it ahead."""
        reaches = np.broadcast_to(reach, len(self.moving)).tolist()
        return [
            self.at(fraction, player, by)
            for player, far in zip(self.moving, reaches, strict=True)
            for by in (-far, far)
        ]

    def gradient_at(self, fraction: float) -> list[Hybrid]:
        fractions = tuple(self._fractions(fraction))
        return [Point(fractions, self.baseline, along=player) for player in self.moving]

    def _fractions(self, fraction: float) -> list[float]:
        fractions = [float(self.switched >> player & 1) for player in range(self.size)]
        for player in self.moving:
            fractions[player] = fraction
        return fractions


@dataclass(frozen=True)
class Site:
    """A point strictly inside a path at which derivatives are taken. `width` is that of the stretch
    which it stands for."""

    path: Path
    fraction: float
    width: float = 1.0


@dataclass(frozen=True)
class Stretch:
    """One of `count` equal parts of a path.

    It is held as whole numbers, so its ends are the very same runs after it has been cut up.
    """

    path: Path
    place: int = 0
    count: int = 1

    def node(self, share: float) -> float:
        return on_grid((self.place + share) / self.count)

    def pieces(self, count: int) -> list["Stretch"]:
        return [
            Stretch(self.path, self.place * count + n, self.count * count) for n in range(count)
        ]

    @property
    def start(self) -> float:
        return self.node(0)

    @property
    def end(self) -> float:
        return self.node(1)

    @property
    def width(self) -> float:
        return self.end - self.start


class KnownValues:
    """The values told so far, and the distinct runs that they took."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.convergence: list[tuple[int, float]] = []
        self._values: dict[Hybrid, Array] = {}
        self._runs: set[Hybrid] = set()

    @property
    def runs(self) -> int:
        return len(self._runs)

    @property
    def left(self) -> int:
        return self.limit - self.runs

    def cost(self, hybrids: Iterable[Hybrid]) -> int:
        return len({_run_of(hybrid) for hybrid in hybrids} - self._runs)

    def fetch(self, hybrids: Sequence[Hybrid]) -> Asking[None]:
        """Ask for those not yet known, in one round."""
        if missing := [hybrid for hybrid in dict.fromkeys(hybrids) if hybrid not in self._values]:
            uncertainty = self.convergence[-1][1] if self.convergence else None
            values = yield Ask(missing, self.limit, uncertainty)
            self._values.update(zip(missing, values, strict=True))
            self._runs.update(map(_run_of, missing))

    def fetch_if_affordable(self, hybrids: Sequence[Hybrid]) -> Asking[bool]:
        if affordable := self.cost(hybrids) <= self.left:
            yield from self.fetch(hybrids)
        return affordable

    def values(self, hybrids: Iterable[Hybrid]) -> Array:
        return np.array([self._values[hybrid] for hybrid in hybrids])

    def change(self, path: Path, start: float = 0.0, end: float = 1.0) -> float:
        """How far the headline moves along part of a path."""
        return float(self._values[path.at(end)][0] - self._values[path.at(start)][0])

    def record(self, uncertainty: float) -> None:
        self.convergence.append((self.runs, uncertainty))


def _run_of(hybrid: Hybrid) -> Hybrid:
    """All the derivatives at one point come from one run."""
    return replace(hybrid, along=0) if isinstance(hybrid, Point) and hybrid.along else hybrid


def refuse_cost(what: str, runs: int, budget: int | None, cheaper: str) -> None:
    if runs > MOST_RUNS:
        raise StudyError(f"{what} needs {runs:,} runs, over the limit of {MOST_RUNS:,}. {cheaper}")
    if runs > run_limit(budget):
        raise StudyError(
            f"A budget of {budget} is too small for {what}. Raise it to {runs}. {cheaper}"
        )


def refuse_obstacles(game: Game, method: str) -> None:
    named = zip(game.players, game.obstacles, strict=False)
    if blocked := [f"{name} ({obstacle})" for name, obstacle in named if obstacle]:
        raise StudyError(
            f"{method} cannot interpolate {listing(blocked)}. Use the method `mixed`, which "
            "switches such inputs whole and integrates over the rest."
        )


def refuse_tolerance(tolerance: float | None) -> None:
    if tolerance is not None and not tolerance > 0:
        raise StudyError(f"`tolerance` is {tolerance}. Give a positive figure, or leave it out.")
