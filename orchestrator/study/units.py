"""The `[units]` table of a study."""

from pydantic import BaseModel, ConfigDict, Field


class Units(BaseModel):
    """How figures are shown: `prefix`, the figure divided by `scale`, then `suffix`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    prefix: str = ""
    suffix: str = ""
    scale: float = Field(default=1.0, gt=0)
    decimals: int | None = Field(default=None, ge=0, le=12)
    """None leaves it to the size of the contributions."""
