"""How finely a forecast reports its result, read from the results themselves."""

import math
from decimal import Decimal

import numpy as np

from ..game import Array

SAMPLE = 1000


def resolution(values: Array) -> float:
    """The last place that the values use, in base ten (`%.2f`, `%g`) or two (float32, float64)."""
    distinct = np.unique(np.abs(values[values != 0]))
    sample = distinct[:: -(len(distinct) // SAMPLE + 1)].tolist()  # the largest comes first
    if not sample:
        return 0.0
    # A float32 that was widened ends in zero bits, which shows how many it had.
    bits = max(len(f"{value.as_integer_ratio()[0]:b}".rstrip("0")) for value in sample)
    return max(
        math.ldexp(1.0, math.frexp(sample[0])[1] - bits),
        _last_decimal_place(sample, read=17, most=15),
        # Adding up rounded cells leaves floating-point error in the last digits.
        _last_decimal_place(sample, read=14, most=12),
    )


def _last_decimal_place(values: list[float], read: int, most: int) -> float:
    """0 if, read to so many digits, any value needs more than `most` of them."""
    decimals = [Decimal(repr(float(f"{value:.{read}g}"))) for value in values]
    digits = max(len("".join(map(str, each.as_tuple().digits)).rstrip("0")) for each in decimals)
    return float(f"1e{decimals[0].adjusted() + 1 - digits}") if digits <= most else 0.0
