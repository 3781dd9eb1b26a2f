"""Figures as a reader sees them: scaled, rounded once, and counted in steps of the last digit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from ...audit.record import Record, Units

MINUS = "−"
"""The true minus sign, for pages and charts. A terminal gets a hyphen, which any encoding has."""
_DIGITS = 4
"""The significant digits shown of the largest move, unless the study sets the decimals."""
_TRUSTED_DIGITS = 14
"""The significant digits of a total that are shown. Anything finer is floating-point noise."""


@dataclass(frozen=True)
class Figures:
    units: Units
    decimals: int
    minus: str = "-"

    @classmethod
    def of(cls, record: Record, minus: str = "-") -> "Figures":
        """How to show the headline's figures."""
        return cls.fitted(record, 0, record.units, minus)

    @classmethod
    def fitted(cls, record: Record, output: int, units: Units, minus: str) -> "Figures":
        if units.decimals is not None:
            return cls(units, units.decimals, minus)
        answers = [each for each in record.attributions if output < len(each.before)]
        total = _magnitude(side[output] for a in answers for side in (a.before, a.after))
        move = _magnitude(row.contribution[output] for a in answers for row in a.inputs)
        shift = math.log10(units.scale)
        wanted = _DIGITS - 1 - math.floor(math.log10(move or total or units.scale) - shift)
        if total:
            wanted = min(wanted, _TRUSTED_DIGITS - 1 - math.floor(math.log10(total) - shift))
        return cls(units, max(wanted, 0), minus)

    @property
    def unit(self) -> str:
        """Such as "$m", for a heading. Empty if the study sets no units."""
        unit = (self.units.prefix.strip() + self.units.suffix).strip()
        if self.units.scale != 1 and not self.units.suffix:
            return f"units of {unit}{self.units.scale:,.12g}"
        return unit

    def steps(self, value: float) -> int:
        """Halves go away from zero, as in a spreadsheet."""
        scaled = Fraction(str(value)) / Fraction(str(self.units.scale)) * 10**self.decimals
        size = math.floor(abs(scaled) + Fraction(1, 2))
        return size if value > 0 else -size

    def steps_text(self, steps: int, *, signed: bool = False) -> str:
        whole, fraction = divmod(abs(steps), 10**self.decimals)
        digits = f"{whole:,}.{fraction:0{self.decimals}}" if self.decimals else f"{whole:,}"
        return (self.minus if steps < 0 else "+" if signed and steps else "") + digits

    def text(self, value: float, *, signed: bool = False) -> str:
        if not math.isfinite(value):
            return "unknown"
        return self.steps_text(self.steps(value), signed=signed)

    def span(self, low: float, high: float) -> str:
        return f"{self.text(low, signed=True)} to {self.text(high, signed=True)}"

    def amount(self, value: float, *, signed: bool = False) -> str:
        """The value with its units, for a sentence: -$1.5m."""
        if not math.isfinite(value):
            return "unknown"
        text = self.text(value, signed=signed)
        digits = text.lstrip("+" + self.minus)
        return text.removesuffix(digits) + self.units.prefix + digits + self.units.suffix

    def showing(self, value: float) -> "Figures":
        """A copy with enough decimals that this small value does not read as zero."""
        if not math.isfinite(value) or not value or self.steps(value):
            return self
        return replace(self, decimals=1 - math.floor(math.log10(abs(value) / self.units.scale)))


def _magnitude(values: Iterable[float]) -> float:
    return max(map(abs, values), default=0.0)
