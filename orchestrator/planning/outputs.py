"""The labels of a forecast's figures, as the record keeps them."""

from pydantic import BaseModel, ConfigDict


class Outputs(BaseModel):
    """What the forecast returns. Every list "by output" is the headline, then these cells."""

    model_config = ConfigDict(frozen=True)

    headline: str | None
    """The headline's name. With None, the first figure of each list is unused."""
    cells: list[tuple[str, ...]]
    """Each cell's labels, such as ("Cards", "Q3"). Empty if the forecast is a single number."""
    levels: list[str]
    """What the labels are, such as ["segment", "quarter"], if the forecast says."""
    in_headline: list[int]
    """The positions in `cells` of those that add up to the headline."""
