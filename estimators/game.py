"""The contract between an estimator and whatever evaluates its hybrids.

An estimator is a generator function `method(game, **options)`. It never calls the forecast:

    values = yield Ask(hybrids)     # once for a fixed method, in rounds for an adaptive one
    return Estimate(...)

`values` has one row for each hybrid asked for, looked up by the hybrid's identity. Column 0 is the
headline, and any further columns are the forecast's labelled cells. What an estimator asks for
depends only on the game, its options and the values that it was told, so a study is resumed by
replaying it. A column of zeros must change nothing, since a label may first appear in another
method's runs. It refuses bad options with a StudyError before its first ask.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import figure

MOST_RUNS = 2**20

Array: TypeAlias = NDArray[np.float64]
Coalition: TypeAlias = int
"""Bit i is set when player i takes its after value. It may be wider than 64 bits."""
Tree: TypeAlias = tuple["int | Tree", ...]
"""Players, by number, nested in their groups."""
Rule: TypeAlias = str
"""The name of an allocation rule, such as those in rules.py."""


@dataclass(frozen=True)
class Point:
    """A hybrid that holds players part of the way from a baseline (0.0) to after (1.0)."""

    fractions: tuple[float, ...]
    baseline: int = 0
    """0 is the before run; n is the study's nth reference run."""
    along: int | None = None
    """Asks for the derivative by this player's fraction, from the user's gradient function, in
    place of the value. All the derivatives at one point come from a single run."""


Hybrid: TypeAlias = Coalition | Point


@dataclass(frozen=True)
class Game:
    """The changed inputs and how they relate: all that an estimator knows of a study."""

    players: tuple[str, ...]
    """Names, for messages only. There is at least one player."""
    tree: Tree
    requires: tuple[Coalition, ...]
    """For each player, the players whose after values its own after value needs. No cycles."""
    groups: tuple[Coalition, ...] = ()
    """The sets of players whose totals are reported, and so need intervals. Some may be empty."""
    obstacles: tuple[str | None, ...] = ()
    """For each player, why it cannot be interpolated, or None if it can. For gradient methods."""
    has_gradient: bool = False
    """Whether `Point.along` may be used. The values then have the headline's column only."""
    headline_cells: tuple[int, ...] = ()
    """The columns that add up to column 0. Their contributions must add up to its own."""
    by_row: bool = False
    """Whether each row's figure is attributed too, which takes a method linear in the values."""
    amount: Callable[[float], str] = field(default=figure, compare=False)
    """Writes an amount of the headline in the study's units, for a note."""

    @classmethod
    def of(cls, size: int, **fields: Any) -> "Game":
        """A game of ungrouped, unconstrained, continuous players, unless `fields` differ."""
        names = tuple(f"x{player}" for player in range(size))
        plain = cls(names, tuple(range(size)), (0,) * size, obstacles=(None,) * size)
        return replace(plain, **fields)

    @property
    def size(self) -> int:
        return len(self.players)

    @property
    def everyone(self) -> Coalition:
        return (1 << self.size) - 1

    def rows(self) -> Array:
        """The 0/1 matrix that turns contributions into reported rows: players, then groups."""
        return membership([1 << player for player in range(self.size)] + [*self.groups], self.size)


@dataclass(frozen=True)
class Estimate:
    """An attribution of every output column. Nothing is rescaled to hide a residual."""

    method: str
    """The method that produced it, which for `auto` is the one that it chose."""
    rule: Rule
    contributions: Array
    """Players by columns."""
    standard_error: Array | None = None
    """`Game.rows()` by columns. None when nothing was sampled."""
    half_width: Array | None = None
    """The half-widths of the 95% intervals, shaped like `standard_error`."""
    reference: Array | None = None
    """By column, the figure that the contributions start from, if that is not the before run."""
    tolerance_met: bool | None = None
    """None when no tolerance was set."""
    convergence: tuple[tuple[int, float], ...] = ()
    """After each round: the distinct runs so far, and the headline's widest half-width (for an
    integral, the size of its residual)."""
    notes: tuple[str, ...] = ()
    """Sentences for the analyst: what was chosen, and what to be wary of."""
    design: dict[str, Any] = field(default_factory=dict)
    """What a validator needs beyond the runs (sampled orders, weights, draws), as JSON values."""
    table: Array | None = None
    """The headline of every coalition, by coalition (NaN where invalid), if all were evaluated."""
    sampled: bool = False
    """Whether chance has a part in it, which intervals of no width would not show."""


@dataclass(frozen=True)
class Ask:
    """One round. Asking again for a hybrid costs no run."""

    hybrids: Sequence[Hybrid]
    most_runs: int | None = None
    """The most distinct runs that all rounds together may take; None if no round can follow."""
    uncertainty: float | None = None
    """The latest figure of `Estimate.convergence`, for the progress display."""


Estimator: TypeAlias = Generator[Ask, Array, Estimate]


def solve(estimator: Estimator, evaluate: Callable[[Sequence[Hybrid]], Array]) -> Estimate:
    """Run an estimator to its end against values that are at hand."""
    try:
        ask = next(estimator)
        while True:
            ask = estimator.send(evaluate(ask.hybrids))
    except StopIteration as finished:
        return finished.value


def members(coalition: Coalition) -> Iterator[int]:
    while coalition:
        # In two's complement, this keeps only the lowest set bit.
        lowest = coalition & -coalition
        yield lowest.bit_length() - 1
        coalition ^= lowest


def coalition_of(node: "int | Tree") -> Coalition:
    """Every player at or below a node of the tree."""
    return 1 << node if isinstance(node, int) else sum(coalition_of(child) for child in node)


def membership(coalitions: Sequence[Coalition], size: int) -> Array:
    """Coalitions by players: 1.0 where the player is a member, else 0.0."""
    width = (size + 7) // 8
    packed = b"".join(coalition.to_bytes(width, "little") for coalition in coalitions)
    octets = np.frombuffer(packed, np.uint8).reshape(len(coalitions), width)
    return np.unpackbits(octets, axis=1, count=size, bitorder="little").astype(np.float64)
