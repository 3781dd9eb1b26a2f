"""Keys that one table spells otherwise than the other, as after a trip through a spreadsheet."""

import re
from collections.abc import Callable

import pandas as pd

from .columns.date_text import parse_date

MOST_KEYS = 200_000  # of each side, which keeps this quick on the largest tapes
_WRAPPED = re.compile(r"""^(="|['"])|"$""")
_NUMBER = re.compile(r"(\d+|\d{1,3}([, ]\d{3})+)(\.0+)?")
_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?e\+(\d{1,3})")
_CODE_WITH_E = re.compile(r"\d{1,20}e\d{1,2}")
_SHEET_DIGITS = 15


def respelled_keys(exited: pd.DataFrame, new: pd.DataFrame) -> list[tuple[str, str]]:
    """Pairs of a key that only before has and one that only after has, which look the same."""
    old_keys, new_keys = (
        list(
            zip(*(map(str, values[:MOST_KEYS].tolist()) for _, values in side.items()), strict=True)
        )
        for side in (exited, new)
    )
    old_plain, new_plain = (
        {tuple(map(_plain, key)): key for key in s} for s in (old_keys, new_keys)
    )
    pairs = {old_plain[plain]: key for plain, key in new_plain.items() if plain in old_plain}
    for shorten in _shortenings([*old_plain, *new_plain]):
        for whole, short, step in ((old_plain, new_plain, 1), (new_plain, old_plain, -1)):
            for plain, key in whole.items():
                if (shortened := tuple(map(shorten, plain))) in short:
                    before, after = (key, short[shortened])[::step]
                    pairs.setdefault(before, after)
    return [(" / ".join(before), " / ".join(after)) for before, after in pairs.items()]


def _plain(key: str) -> str:
    """The key without what a spreadsheet adds or drops: zeros, .0, separators and quotes."""
    if key.isdecimal():
        return key.lstrip("0")
    if key.isalnum():
        return key.casefold()
    key = _WRAPPED.sub("", key).strip().casefold()
    if _NUMBER.fullmatch(key):
        return re.sub(r"\.0+$|[, ]", "", key).lstrip("0")
    if found := _SCIENTIFIC.fullmatch(key):
        return f"{found[1]}.{found[2] or ''}".rstrip(".") + f"e+{int(found[3]):02}"
    if len(key) <= 10 and key[-1:].isalnum() and re.search(r"[-/]", key):
        return _as_day_and_month(key) or key
    return key


def _as_day_and_month(key: str) -> str | None:
    """A spreadsheet turns the key 3-14 into 14-Mar."""
    if numbers := re.fullmatch(r"(\d\d?)[-/](\d\d?)", key):
        return "{}-{}".format(*map(int, numbers.groups()))
    date = re.fullmatch(r"\d\d?-[a-z]{3}", key) and parse_date(f"{key}-2024", "day-first", 1969)
    return f"{date.month}-{date.day}" if date else None


def _shortenings(keys: list[tuple[str, ...]]) -> list[Callable[[str], str]]:
    """The ways of losing digits of which some key shows a trace."""
    parts = [part for key in keys for part in key if len(part) > 4]
    kept = {len(m[2] or "") for p in parts if "+" in p and (m := _SCIENTIFIC.fullmatch(p))}
    ways: list[Callable[[str], str]] = [
        lambda part, digits=digits: (
            f"{float(part):.{digits}e}"
            if (part.isascii() and part.isdecimal()) or _CODE_WITH_E.fullmatch(part)
            else part
        )
        for digits in sorted(kept)[:20]
    ]
    if any(len(part) > _SHEET_DIGITS and part.endswith("0") for part in parts):
        ways.append(lambda p: p[:_SHEET_DIGITS].ljust(len(p), "0") if p.isdecimal() else p)
    return ways
