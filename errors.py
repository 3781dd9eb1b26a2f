"""Every error that a user can cause. Each message names the cause and the next step."""

import difflib
import re
from collections.abc import Iterable

# Control characters, line separators, overrides of the writing direction, and what XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class RunbridgeError(Exception):
    """The base of every error that runbridge raises on purpose."""


class StudyError(RunbridgeError):
    """The study, one of its files or the way it was called is wrong."""


class RunError(RunbridgeError):
    """Runs failed, are outstanding or do not tie out, so there is no attribution yet."""


class StoreError(RunbridgeError):
    """The store cannot be opened, read or written."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else the known names."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {listing(names, most=20)}." if names else "Remove it."


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, cut short when there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def figure(amount: float) -> str:
    """As a message writes it, with no exponent on millions."""
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """With each character that could move or hide other text written as its escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
