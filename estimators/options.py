"""The options that a study may give each method, with their types and defaults."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def plain_number(value: Any) -> Any:
    """A NumPy scalar as a Python number."""
    return value.item() if getattr(value, "shape", None) == () else value


def _whole_number(value: Any) -> Any:
    value = plain_number(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _ordered(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        raise ValueError("A set has no order. Give a list")
    if isinstance(value, str):
        return [value]
    return list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else value


def _tolerance(value: float | str) -> float | str:
    number = value
    if isinstance(value, str):
        number = float(value.strip()[:-1]) if re.fullmatch(r"\s*\d*\.?\d+\s*%\s*", value) else 0
    if not 0 < float(number) < float("inf"):
        raise ValueError('Give an amount above 0, or a share of the gap such as "1%"')
    return value


Count = Annotated[int, BeforeValidator(_whole_number), Field(ge=1)]
Number = Annotated[float, BeforeValidator(plain_number), Field(allow_inf_nan=False)]
Tolerance = Annotated[float | str, BeforeValidator(plain_number), AfterValidator(_tolerance)]


class MethodOptions(BaseModel):
    """Each field goes to the method's function by keyword, unless it is None."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    budget: Count | None = None


class Walk(MethodOptions):
    order: Annotated[list[str], BeforeValidator(_ordered)] | None = None
    """The planner takes this one: the function gets its players in that order."""


class WithTolerance(MethodOptions):
    tolerance: Tolerance | None = None
    """The planner turns a share of the gap into an amount."""


class Sampled(WithTolerance):
    seed: Annotated[int, BeforeValidator(plain_number), Field(ge=0)] = 0


class Permutation(Sampled):
    antithetic: bool = True
    stratified: bool = False
    grouped: bool = False


class SampledRows(Sampled):
    budget: Annotated[Number, Field(gt=0)] | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    """In books: evaluations of every row once."""
    grouped: bool = False


class Revised(Sampled):
    revision: Annotated[Literal[1, 2], BeforeValidator(plain_number)] | None = None
    """The surrogate's revision. By default, the one that the study was begun with."""


class Surrogate(Revised):
    batch: Count | None = None
    grouped: bool = False


class IntegratedGradients(WithTolerance):
    points: Count | None = None
    rule: str = "gauss-legendre"
    step: Number | None = None


class Mixed(IntegratedGradients):
    grouped: bool = False


class GradientShap(Sampled):
    draws: Count | None = None
    step: Number | None = None
