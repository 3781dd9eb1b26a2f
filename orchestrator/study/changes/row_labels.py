"""What a table calls its rows, and what its columns are likely to hold.

These are guesses from names and shapes. They choose what a report shows, and touch no result.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_float_dtype, is_integer_dtype

from .text import value_text

_TIME_NAME = re.compile(
    r"\b(years?|yr|quarters?|qtr|pq|months?|weeks?|days?|period|date|time|t|horizon)\b"
)
_TIME_TEXT = re.compile(
    r"(FY ?)?(19|20)\d\d([-/. :]?([QHM]?\d\d?)([-/.]\d\d)?)?|"
    r"\d\d ?Q[1-4]|(P?Q|Y|M)\d\d?([- ]\d{2,4})?|"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]\d{2,4}",
    re.I,
)
_ID_NAME = re.compile(
    r"(\b(key|no|nr|num|number|code|zip|ref|cusip|isin)|\b(rec|loan|acct|uu)?id)$|^id\b"
)
_CLASS_NAME = re.compile(r"\b(stage|grade|rating|band|bucket|status|type|class|segment|flag|pool)$")
_MEASURE_NAME = re.compile(
    r"\b(age|term|tenor|maturity|duration|vintage|score|fico|rate|ratio|yield|spread|pct|percent|"
    r"share|index|level|factor|price|ltv|dti|dscr|pd|lgd|dpd|growth|coupon|apr|margin)s?\b"
)
_LARGEST_RATE = 1.5
"""A column with nothing larger is taken for rates or ratios, whose total means nothing."""
_MOST_LABEL_COLUMNS = 3


def label_columns(before: pd.DataFrame, after: pd.DataFrame) -> list[Any]:
    """The fewest leading columns of names, dates or codes that tell the rows of both apart."""
    shared = [name for name in before if name in after and name != ""]
    likely = [name for name in shared if _is_label(name, before[name])][:_MOST_LABEL_COLUMNS]
    choices = [[name] for name in likely] + [likely[:n] for n in range(2, len(likely) + 1)]
    for names in choices if len(shared) > 1 else ():
        try:
            if not any(side.duplicated(names).any() for side in (before, after)):
                return names
        except TypeError:  # cells that hold lists
            continue
    return []


def has_labels(index: pd.Index) -> bool:
    """Bare whole numbers are mostly left over from filtering. Years are not."""
    return any(index.names) or not is_integer_dtype(index.dtype) or is_time(index)


def is_time(index: pd.Index) -> bool:
    if index.nlevels > 1 or not len(index):
        return False
    if infer_dtype(index) in ("datetime64", "datetime", "date", "period"):
        return True
    texts = (value_text(label) for label in index[:20])
    return bool(_TIME_NAME.search(_words(index.name))) or all(map(_TIME_TEXT.fullmatch, texts))


def is_scale(index: pd.Index) -> bool:
    """Numbers that rise, as ages do, and that name no loan or class."""
    is_rising = index.nlevels == 1 and is_numeric(index) and index.is_monotonic_increasing
    return is_rising and not is_code(index.name)


def row_name(names: Sequence[Any], label: Any) -> str:
    """A number gets its column's name before it: "stage 2"."""
    parts = label if len(names) > 1 else (label,)
    texts = []
    for name, part in zip(names, parts, strict=True):
        is_whole = isinstance(part, int | np.integer)
        text = str(part) if is_whole and abs(part) < 10**30 else value_text(part)
        texts.append(f"{name} {text}" if name and text.replace(".", "").isdigit() else text)
    return ", ".join(texts)


def names_a_key(name: Any) -> bool:
    return bool(_ID_NAME.search(_words(name)))


def is_code(name: Any) -> bool:
    """Whether its numbers name things, so that they have no total, average or percentage."""
    return names_a_key(name) or bool(_CLASS_NAME.search(_words(name)))


def is_amount(name: Any, values: np.ndarray) -> bool:
    """Whether the column's total means something."""
    words = _words(name)
    if is_code(name) or _MEASURE_NAME.search(words) or _TIME_NAME.search(words):
        return False
    is_serial = len(values) > 4 and bool((np.diff(values) == 1).all())
    return not is_serial and bool((abs(values) > _LARGEST_RATE).any())


def is_numeric(values: Any) -> bool:
    return is_integer_dtype(values.dtype) or is_float_dtype(values.dtype)


def _is_label(name: Any, values: Any) -> bool:
    if is_integer_dtype(values.dtype):
        return is_code(name) or bool(_TIME_NAME.fullmatch(_words(name))) or _words(name) == "age"
    return infer_dtype(values) in ("string", "categorical", "datetime64", "date", "period")


def _words(name: Any) -> str:
    """loanID and loan_id are both "loan id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name) if isinstance(name, str) else ""
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()
