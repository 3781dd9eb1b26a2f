"""How finely a forecast reports its result, read from the results themselves."""

import math
from decimal import Decimal

import numpy as np

from .game import Array

SAMPLE = 1000
CLEAN_DIGITS = 14
"""Adding up rounded cells leaves dirt in the digits after these."""


def resolution(values: Array) -> float:
    """The last place that the values use, in base ten (`%.2f`, `%g`) or two (float32, float64)."""
    distinct = np.unique(np.abs(values[values != 0]))
    sample = distinct[:: -(len(distinct) // SAMPLE + 1)].tolist()  # the largest comes first
    if not sample:
        return 0.0
    bits = max(map(_significant_bits, sample))
    binary = math.ldexp(1.0, math.frexp(sample[0])[1] - bits)
    decimals = [Decimal(f"{value:.{CLEAN_DIGITS}g}") for value in sample]
    digits = max(map(_significant_digits, decimals))
    if digits >= CLEAN_DIGITS - 1:
        return binary
    return max(binary, float(f"1e{decimals[0].adjusted() + 1 - digits}"))


def _significant_bits(value: float) -> int:
    return len(f"{value.as_integer_ratio()[0]:b}".rstrip("0"))


def _significant_digits(value: Decimal) -> int:
    return len("".join(map(str, value.as_tuple().digits)).rstrip("0"))
