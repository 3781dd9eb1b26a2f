"""The `[units]` table of a study."""

from decimal import Decimal

from pydantic import BaseModel, ConfigDict, Field

from ...errors import figure


class Units(BaseModel):
    """How figures are shown: `prefix`, the figure divided by `scale`, then `suffix`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    prefix: str = ""
    suffix: str = ""
    scale: float = Field(default=1.0, gt=0)
    decimals: int | None = Field(default=None, ge=0, le=12)
    """None leaves it to the size of the contributions."""

    def amount(self, value: float) -> str:
        """An amount for a note or a line of progress, with four digits however small it is."""
        # With no suffix, nothing would show that the figure is scaled.
        if self.scale != 1 and not self.suffix:
            return self.model_copy(update={"scale": 1.0}).amount(value)
        digits = figure(abs(value) / self.scale)
        if self.suffix and "e-" in digits:  # "1e-05m" is no amount
            digits = f"{Decimal(digits):f}"
        return f"{'-' * (value < 0)}{self.prefix}{digits}{self.suffix}"
