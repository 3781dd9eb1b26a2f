"""Write one file's numbers and dates as another file's column spells them."""

import calendar
import re
from collections.abc import Callable, Iterable
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeAlias

from ....formats.tables.columns.number_text import parse_number

Examples: TypeAlias = Iterable[tuple[str, Any]]
"""Cells of a column, each with its value."""
_NUMBER = re.compile(
    r"(?P<lead>[^\d.,]*)(?P<digits>[\d.,](?:.*[\d.,])?)(?P<tail>[^\d.,]*)", re.DOTALL
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+|.", re.DOTALL)


class NumberStyle:
    """How a column spells its numbers: for each aspect, the ways that it shows."""

    def __init__(self, examples: Examples) -> None:
        self.ways: dict[str, dict[Any, None]] = {
            aspect: {} for aspect in ("decimal", "groups", "positive", "negative", "decimals")
        }
        for text, value in examples:
            marks = [mark for mark in ".," if parse_number(text, mark) == value]
            if not (marks and (pieces := _NUMBER.fullmatch(text))):
                continue
            whole, _, fraction = pieces["digits"].partition(marks[0])
            if len(marks) == 1:
                self.ways["decimal"][marks[0]] = None
            if "e" not in pieces["digits"].lower():
                self.ways["decimals"][len(fraction)] = None
                if len(whole) > 3:
                    self.ways["groups"][re.sub(r"\d", "", whole)[:1]] = None
            if value:
                self.ways["negative" if value < 0 else "positive"][pieces.group(1, 3)] = None

    def clashes_with(self, other: "NumberStyle") -> bool:
        return any(
            ways and other.ways[aspect] and ways.keys().isdisjoint(other.ways[aspect])
            for aspect, ways in self.ways.items()
            if aspect != "decimals"
        )

    def spell(self, value: float) -> str | None:
        """Write the value with all its digits. None if the text would be read as another number."""
        mark, groups = (next(iter(self.ways[aspect]), "") for aspect in ("decimal", "groups"))
        lead, tail = next(iter(self.ways["positive"]), ("", ""))
        if value < 0:
            lead, tail = next(iter(self.ways["negative"]), ("-" + lead.strip("+"), tail))
        size = abs(Decimal(repr(value))).scaleb(2 * ("%" in lead + tail)).normalize()
        whole, _, fraction = f"{size:,f}".partition(".")
        fraction = fraction.ljust(min(self.ways["decimals"], default=0), "0")
        text = (
            lead + whole.replace(",", groups) + ((mark or ".") + fraction) * bool(fraction) + tail
        )
        return text if parse_number(text, mark or ".") == value else None


def _named(names: list[str], case: Callable[[str], str]) -> Callable[[datetime], str]:
    return lambda day: case(names[day.month - 1])


_MONTHS = "January February March April May June July August September October November December"
_NAMES = [[name[:3] for name in _MONTHS.split()], _MONTHS.split()]
_CASES = (str.title, str.upper, str.lower)
# Where a column's examples fit several ways of writing a field, the first is used.
_FIELDS: dict[str, list[Callable[[datetime], str]]] = {
    "year": [lambda d: f"{d.year:04}", lambda d: f"{d.year % 100:02}"],
    "month": [
        *(lambda d: f"{d.month:02}", lambda d: str(d.month)),
        *(_named(names, case) for names in _NAMES for case in _CASES),
    ],
    "day": [lambda d: f"{d.day:02}", lambda d: str(d.day)],
    "year month day": [lambda d: f"{d.year:04}{d.month:02}{d.day:02}"],
    "year month": [lambda d: f"{d.year:04}{d.month:02}"],
    "quarter": [lambda d: str((d.month + 2) // 3)],
    "hour": [lambda d: f"{d.hour:02}", lambda d: str(d.hour)],
    "minute": [lambda d: f"{d.minute:02}"],
    "second": [lambda d: f"{d.second:02}"],
}
_CLOCK = ("hour", "minute", "second")


class DateStyle:
    """The layout of a column of dates: for each run of digits or letters, what it can stand for."""

    def __init__(self, examples: Examples) -> None:
        cells = [(_TOKEN.findall(text), day) for text, day in examples]
        self._days = [day for _, day in cells]
        self._tokens: list[dict[str, list[Callable[[datetime], str]]]] = []
        if len({len(tokens) for tokens, _ in cells}) != 1:
            return
        layout, clock = cells[0][0], list(_CLOCK)
        for place, token in enumerate(layout):
            near = {text.upper() for text in layout[max(place - 1, 0) : place + 2]}
            if token.isdigit() and ":" in near and clock and not self._lacks_year():
                fields = [clock.pop(0)]
            else:
                fields = [name for name in _FIELDS if name not in _CLOCK]
                fields = [name for name in fields if name != "quarter" or "Q" in near]
            fitting = {
                name: [w for w in _FIELDS[name] if all(w(day) == t[place] for t, day in cells)]
                for name in fields
            }
            meanings = {name: ways for name, ways in fitting.items() if ways}
            if (
                not meanings
                and not token.strip("0").isdigit()
                and token.lower() not in ("am", "pm")
            ):
                is_fixed = all(tokens[place] == token for tokens, _ in cells)
                meanings = {"": [lambda _, token=token: token]} if is_fixed else {}
            self._tokens.append(meanings)
        self._settle()

    @property
    def is_known(self) -> bool:
        return bool(self._tokens) and all(self._tokens)

    def spell(self, text: str, day: datetime) -> str | None:
        """The text itself if it fits. None if the layout is in doubt, or would lose something."""
        tokens = _TOKEN.findall(text)
        if len(tokens) == len(self._tokens) and all(
            any(way(day) == token for ways in meanings.values() for way in ways)
            for token, meanings in zip(tokens, self._tokens, strict=True)
        ):
            return text
        spelled = [{ways[0](day) for ways in meanings.values()} for meanings in self._tokens]
        if any(len(texts) != 1 for texts in spelled) or not self._can_hold(day):
            return None
        return "".join(text for (text,) in spelled)

    def _lacks_year(self) -> bool:
        return not any("year" in name for meanings in self._tokens for name in meanings)

    def _settle(self) -> None:
        """Use the order of the fields where the values leave a doubt. In 01/01/2025 nothing says
        which is the day, but in 2025-01-01 the order does."""
        first = next(iter(self._tokens), {})
        in_order = iter(["month", "day"] if list(first) == ["year"] else [])
        for meanings in self._tokens:
            if {"month", "day"} & meanings.keys() and (name := next(in_order, None)) in meanings:
                for other in meanings.keys() - {name}:
                    del meanings[other]
        sure = {name for meanings in self._tokens if len(meanings) == 1 for name in meanings}
        for meanings in self._tokens:
            for name in sure & meanings.keys() if meanings.keys() - sure else ():
                del meanings[name]

    def _can_hold(self, day: datetime) -> bool:
        shown = {field for meanings in self._tokens for name in meanings for field in name.split()}
        if day.microsecond or any(getattr(day, field) for field in _CLOCK if field not in shown):
            return False

        def hidden(day: datetime) -> tuple[int, int]:
            is_last = day.day == calendar.monthrange(day.year, day.month)[1]
            month = day.month % 3 if "quarter" in shown else day.month
            return month * ("month" not in shown), (-1 if is_last else day.day) * (
                "day" not in shown
            )

        return hidden(day) == hidden(self._days[0])
