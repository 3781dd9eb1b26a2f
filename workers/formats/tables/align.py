"""Make two tables that were read apart agree on names and types."""

from collections.abc import Callable, Collection

import pandas as pd

from ....errors import StudyError, listing
from .columns.cells import MISSING
from .columns.hints import names_places
from .columns.names import respelled, tidy_name
from .columns.text import is_text

_MAY_BE_BLANK = ("n/a", "n.a.", "none", "null", "(null)", "nil")
_NOUNS = {"i": "numbers", "u": "numbers", "f": "numbers", "M": "dates", "b": "true and false"}


def align_tables(
    before: pd.DataFrame,
    after: pd.DataFrame,
    declared: Collection[str] = (),
    warn: Callable[[str], None] = lambda _: None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The same values, with a column that both have under one name and in one type.

    A column of nothing but NULL or the like becomes blank numbers, unless it is `declared`.
    """
    if not all(
        t.columns.is_unique and t.columns.inferred_type == "string" for t in (before, after)
    ):
        return before, after
    shared = [name for name in before if name in after]
    lone_before, lone_after = ([n for n in table if n not in shared] for table in (before, after))
    matches = zip(lone_after, respelled(lone_after, lone_before), strict=True)
    to_before = {name: match for name, match in matches if match != name}
    if _untidiness(list(to_before), shared) < _untidiness(list(to_before.values()), shared):
        before = before.rename(columns={match: name for name, match in to_before.items()})
    elif to_before:
        after = after.rename(columns=to_before)
    only_na = []
    for name in before.columns.intersection(after.columns):
        old, new = before.loc[:, name], after.loc[:, name]
        spellings = None if name in declared else _spellings_of_nothing(old, new)
        if name not in declared and (word := _word_for_nothing(old, new)):
            warn(
                f"Every cell of {name!r} is {word!r}, and was read as text. If it means no value, "
                f'set `missing = {{ "{name}" = ["{word}"] }}` beside the paths. If not, set '
                f'`types = {{ "{name}" = "text" }}`.'
            )
        if spellings and not (spellings == {"NA"} and names_places(name)):
            only_na += [name] * (spellings == {"NA"})
            old, new = (pd.Series(float("nan"), side.index) for side in (old, new))
        elif old.dtype != new.dtype:
            old, new = _in_one_type(name, old, new)
        else:
            continue
        before, after = before.copy(deep=False), after.copy(deep=False)
        before[name], after[name] = old, new
    if only_na:
        warn(
            f"Every cell of {listing(map(repr, only_na))} is NA, which was read as blank. Beside "
            f'the paths, confirm that with `types = {{ "{only_na[0]}" = "number" }}`, or set '
            '"text" if NA is a code.'
        )
    return before, after


def _spellings_of_nothing(before: pd.Series, after: pd.Series) -> set[str]:
    """How two columns that hold no value spell that, if they do."""
    if not all(_is_blank(side.head(10)) and _is_blank(side) for side in (before, after)):
        return set()
    return {*before.dropna().unique(), *after.dropna().unique()}


def _word_for_nothing(before: pd.Series, after: pd.Series) -> str | None:
    """Such words are also labels, so they are not blank by default."""
    sides = before, after
    if not all(len(side) and is_text(side.head(10)) for side in sides):
        return None
    word = str(before.iloc[0])
    is_only = word.lower() in _MAY_BE_BLANK and all((side == word).all() for side in sides)
    return word if is_only and word not in MISSING else None


def _untidiness(names: list[str], shared: list[str]) -> tuple[bool, ...]:
    """A sort key that puts first the spelling which a model is likeliest to use."""
    text = "/".join(names)
    return (
        any(name != tidy_name(name) for name in names),
        bool(shared) and text.islower() != "/".join(shared).islower(),
        text.isupper(),
        text.istitle(),
        text.islower() == (" " in text),  # loan_amount and Real GDP growth are both natural
        " " in text,
    )


def _in_one_type(name: str, before: pd.Series, after: pd.Series) -> tuple[pd.Series, pd.Series]:
    if _is_blank(before) and (before.isna().all() or not _is_blank(after)):
        before = _blanks_like(after, before)
    elif _is_blank(after):
        after = _blanks_like(before, after)
    nouns = ["text" if is_text(s) else _NOUNS.get(s.dtype.kind) for s in (before, after)]
    if all(nouns) and nouns[0] != nouns[1]:
        first, second = (repr(side.dropna()[:1].astype("str").item()) for side in (before, after))
        raise StudyError(
            f"Column {name!r} holds {nouns[0]} in the before table ({first}) and {nouns[1]} in "
            f"the after table ({second}). Correct the file, or give it one type beside both "
            f'paths: `types = {{ "{name}" = "text" }}`, "number" or "date".'
        )
    types = {str(before.dtype), str(after.dtype)}
    if types == {"bool", "boolean"}:
        return before.astype("boolean"), after.astype("boolean")
    whole = before if before.dtype == "int64" else after
    if types == {"int64", "float64"} and whole.between(-(2**53), 2**53).all():
        return before.astype(float), after.astype(float)
    return before, after


def _is_blank(values: pd.Series) -> bool:
    filled = values.dropna()
    return filled.empty or (is_text(values) and bool(filled.isin(MISSING).all()))


def _blanks_like(model: pd.Series, blank: pd.Series) -> pd.Series:
    dtype = "boolean" if model.dtype == bool and len(blank) else model.dtype
    return pd.Series(dtype=dtype).reindex(blank.index)
