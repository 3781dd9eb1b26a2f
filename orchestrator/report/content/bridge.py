"""The bars of the waterfall, which matplotlib and the workbook both draw."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ...audit.record import Attribution, Record
from ..data import RESIDUAL, TO_REFERENCE
from .figures import Figures
from .names import Names
from .statement import Column, drivers
from .text import printable, shorten, wrap

Kind: TypeAlias = Literal["total", "increase", "decrease", "adjustment"]
# Orange and blue differ in lightness as well as hue, for colour-blind readers and grey print.
COLOURS: dict[Kind, str] = {
    "total": "#2b3a52",
    "increase": "#c0571a",
    "decrease": "#7db3dd",
    "adjustment": "#b4b8bf",
}
MOST_MOVES = 20


@dataclass(frozen=True)
class Bar:
    label: str
    kind: Kind
    start: float
    value: float
    text: str

    @property
    def end(self) -> float:
        return self.start + self.value


@dataclass(frozen=True)
class Bridge:
    bars: list[Bar]
    origin: float
    """Where the axis starts: zero, unless the moves would be too small to see beside the totals."""
    footnote: str


def bridge(
    record: Record, attribution: Attribution, figures: Figures, most: int | None = None
) -> Bridge:
    column = Column(attribution.name, attribution, figures)
    moves = [(node.label, node.row.contribution[0]) for node in drivers(record, attribution)]
    steps: list[tuple[str, Kind, float | None]] = [
        (TO_REFERENCE, "adjustment", column.to_reference)
    ]
    for label, value in _folded(moves, most or _room(record, moves)):
        steps.append((label, "increase" if value >= 0 else "decrease", value))
    steps.append((RESIDUAL, "adjustment", column.residual))

    def total(label: str, value: float) -> Bar:
        return Bar(printable(label), "total", 0.0, value, figures.text(value))

    bars = [total(record.labels[0], column.before)]
    for label, kind, value in steps:
        if value is not None:
            text = figures.text(value, signed=True)
            bars.append(Bar(printable(label), kind, bars[-1].end, value, text))
    bars.append(total(record.labels[1], column.after))
    return bridge_of(bars, figures)


def bridge_of(bars: list[Bar], figures: Figures) -> Bridge:
    origin = _origin([bar.end / figures.units.scale for bar in bars])
    notes = [f"In {printable(figures.unit)}."] if figures.unit else []
    if origin:
        start = f"{origin:,.15g}".replace("-", figures.minus)
        notes.append(f"Axis break: the scale starts at {start}, not at zero.")
    return Bridge(bars, origin * figures.units.scale, " ".join(notes))


def _room(record: Record, moves: list[tuple[str, float]]) -> int:
    """How many moves leave room for the rest of the first page."""
    names = Names(record)
    has_text = record.warnings or any(names.note(one.name) for one in record.inputs)
    lines = max((len(wrap(shorten(label, 100), 38)) for label, _ in moves), default=1)
    most = {1: MOST_MOVES, 2: 11}.get(lines, 8)
    return min(most, 12 if lines == 1 else 8) if has_text else most


def _folded(moves: list[tuple[str, float]], most: int) -> list[tuple[str, float]]:
    """If there are too many moves, keep the largest, in order of size, and add up the rest."""
    if len(moves) <= most:
        return moves
    ranked = sorted(moves, key=lambda move: -abs(move[1]))
    kept, rest = ranked[: most - 1], ranked[most - 1 :]
    kept.sort(key=lambda move: -move[1])
    return [*kept, (f"{len(rest):,} smaller, together", math.fsum(value for _, value in rest))]


def _origin(levels: list[float]) -> float:
    """A round figure a little short of the level nearest zero, if the levels are close together."""
    span, nearest = max(levels) - min(levels), min(levels, key=abs)
    if not abs(nearest) * 1e-13 < span < abs(nearest) / 4:
        return 0.0
    step = 10 ** math.floor(math.log10(span / 3))
    return math.copysign(math.floor((abs(nearest) - span / 2) / step) * step, nearest)
