"""Numbers as people and spreadsheets write them."""

import functools
import math
import re

import pyarrow as pa

from .cells import Cells, any_true, pc

_CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[£¥€₹₩₽₺₪￥]"
    r"|\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|CNY|HKD|SGD|INR|SEK|NOK|DKK|PLN|BRL|MXN|ZAR)\b"
)
_CODES = {
    "$": "USD CAD AUD NZD HKD SGD MXN",
    "US$": "USD",
    "CA$": "CAD",
    "C$": "CAD",
    "AU$": "AUD",
    "A$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "S$": "SGD",
    "R$": "BRL",
    "£": "GBP",
    "€": "EUR",
    "₹": "INR",
    **dict.fromkeys("¥￥", "JPY CNY"),
}
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00a0\u2009\u202f\u2019", "--   '")
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]+)?")
_PIECES = re.compile(r"(?P<lead>[^\d.,]*)(?P<digits>[\d.,](?:.*[\d.,])?)(?P<tail>[^\d.,]*)")
_CURRENCY_OR_SPACE = re.compile(rf"{_CURRENCY}| ")
_ACCOUNTING_ZERO = re.compile(rf"(?:{_CURRENCY}) *-|- *(?:{_CURRENCY})")
_SIGNS = {"#": "", "+#": "", "-#": "-", "#-": "-", "(#)": "-"}


def _digits_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{thousands} '])(?:\d{{3}}(?P=group))*\d{{3}}"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(
        rf"(?=[{decimal}]?\d)(?P<whole>\d*|{grouped}{lakhs})"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?:[eE](?P<exponent>[+-]?\d{{1,4}}))?",
        re.ASCII,
    )


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_WITHOUT_GROUPS = str.maketrans("", "", ",. '")


def parse_number(cell: str, decimal: str) -> float | None:
    """The number that the text spells with this decimal mark, if it spells one."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if not cell.isascii():
        cell = cell.translate(_PLAIN_SIGNS)
    pieces = _PIECES.fullmatch(cell)
    if not pieces:
        if cell.lower() in ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"):
            return float(cell)
        return 0.0 if _ACCOUNTING_ZERO.fullmatch(cell) else None
    shape = _shape(pieces["lead"], pieces["tail"])
    sign = _SIGNS.get(shape.replace("%", "", 1))
    digits = _DIGITS[decimal].fullmatch(pieces["digits"])
    if sign is None or not digits:
        return None
    # Moving the exponent gives the float of 0.0525 itself, which 5.25 / 100 may miss.
    exponent = int(digits["exponent"] or 0) - 2 * ("%" in shape)
    whole = digits["whole"].translate(_WITHOUT_GROUPS)
    value = float(f"{sign}{whole}.{digits['fraction'] or 0}e{exponent}")
    return value if math.isfinite(value) else None


@functools.lru_cache
def _shape(lead: str, tail: str) -> str:
    """The signs around a number, which stands as #."""
    return _CURRENCY_OR_SPACE.sub("", f"{lead}#{tail}")


def cast_numbers(text: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    """Plain numbers at Arrow's speed. Raises ArrowInvalid if any is not plain."""
    if decimal == ",":
        if any_true(pc.match_substring(text, ".")):
            raise pa.ArrowInvalid("a point among decimal commas")
        text = pc.replace_substring(text, ",", ".")
    numbers = text.cast(pa.float64())
    if any_true(pc.is_inf(numbers)):
        raise pa.ArrowInvalid("infinite, or too large for a float")
    return numbers


def check_units(cells: Cells, text: pa.ChunkedArray, numbers: pa.ChunkedArray) -> frozenset[str]:
    """Refuse a column that is partly in percent, or in several currencies. Gives its currency."""
    percent = pc.match_substring(text, "%")
    bare = pc.and_(pc.invert(percent), pc.not_equal(numbers, 0))
    if any_true(percent) and any_true(bare):
        raise cells.error(
            min(percent, bare, key=lambda mask: pc.sum(mask).as_py()),
            "is in a column where some numbers have a percent sign and some do not, so their "
            "scale is unclear. Write them all one way.",
        )
    currency = pc.struct_field(pc.extract_regex(text, f"(?P<sign>{_CURRENCY})"), "sign")
    signs = currency.unique().drop_null().to_pylist()
    if len(signs) > 1:
        raise cells.error(
            pc.not_equal(currency, signs[0]),
            f"is in another currency than the {signs[0]} above it. Convert the column to one.",
        )
    return frozenset(signs)


def currency_of_format(code: str) -> str | None:
    """The currency that a workbook's number format shows. In [$€-407] the dollar is only syntax."""
    found = re.search(_CURRENCY, re.sub(r"\[\$([^]-]*)[^]]*\]", r" \1 ", code).replace("\\", ""))
    return found and found[0]


def is_currency(text: str) -> bool:
    return bool(re.fullmatch(_CURRENCY, text))


def may_be_one_currency(one: str, other: str) -> bool:
    return bool(set(_CODES.get(one, one).split()) & set(_CODES.get(other, other).split()))


def any_number(cell: str, decimal: str | None = None) -> float | None:
    """The number that the text spells with either decimal mark, and with a point if it can."""
    found = (parse_number(cell, mark) for mark in decimal or ".,")
    return next((number for number in found if number is not None), None)
