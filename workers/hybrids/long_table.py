"""A long table, whose parts are groups of rows: those that have certain values in one column."""

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import StudyError, listing, suggestion
from ..formats.tables.columns.hints import names_times
from .split_rows import Rows, match_by_key
from .split_table import OTHER, Fractions, Recipe, SplitTable, check_named_columns, digest_of_end

MOST_PARTS = 1000


class LongTable(SplitTable):
    """Switching a part replaces its rows with the after table's, however many those are.

    `split` groups the values of the column `by`; without it each value is a part. Columns that
    are the same for every value, as dates are, belong to `other`, so that all paths keep one
    calendar. `within` tells apart the rows of one value, in place of their position.
    """

    def __init__(
        self,
        name: str,
        before: pd.DataFrame,
        after: pd.DataFrame,
        by: str,
        within: list[str],
        split: dict[str, list[str]] | None,
    ) -> None:
        self.by, self._groups = by, split
        self._within = [column for column in within if column != by]
        self.calendar: list[str] = []
        self._shown: np.ndarray | None = None
        super().__init__(name, before, after, [], {})

    def rows_of(self, part: str, side: str) -> pd.DataFrame:
        owned = self._owned_by(part)[self._positions((side,))]
        return self._endpoint(side).loc[owned].reset_index(drop=True)

    def digest_of_mixture(self, recipe: Recipe) -> bytes:
        return digest_of_end(self._mixture(recipe))

    def obstacle(self, part: str) -> str | None:
        is_lone = np.ones(self._rows.count, bool)
        is_lone[self._rows.matched] = False
        if (is_lone & self._owned_by(part)).any():
            return "it adds or removes whole rows"
        return super().obstacle(part)

    def only(self, parts: Iterable[str]) -> Self:
        """A view of these parts' rows."""
        wanted = set(parts)
        view = copy.copy(self)
        view._shown = np.logical_or.reduce([self._owned_by(part) for part in wanted])
        if self._calendar_changes() or self.layout_in_other:
            wanted.add(OTHER)
        view._parts = {part: names for part, names in self._parts.items() if part in wanted}
        view.changed = view._complete = self.changed & wanted
        return view

    def _match(self, before: pd.DataFrame, after: pd.DataFrame, types: dict[str, Any]) -> Rows:
        check_named_columns(self.name, list(before), [("`split_by`", [self.by])])
        check_named_columns(self.name, list(before), [("the key", self._within)])
        sides = [side.astype(types).reset_index(drop=True) for side in (before, after)]
        for word, side in zip(("before", "after"), sides, strict=True):
            if len(blank := np.flatnonzero(side.loc[:, self.by].isna())):
                raise StudyError(
                    f"The {word} table of input {self.name!r} has no {self.by!r} in these data "
                    f"rows: {listing(blank + 1, most=5)}. Fill it in, or leave the rows out."
                )
        if self._within:
            return match_by_key(self.name, *(s.loc[:, [self.by, *self._within]] for s in sides))
        self.calendar = _calendar(sides, self.by)
        places = _places(sides, self.by, self.calendar)
        keys = (
            pd.DataFrame({"value": side[self.by], "place": place})
            for side, place in zip(sides, places, strict=True)
        )
        return match_by_key(self.name, *keys)

    def _cut(self, split: dict[str, list[str]]) -> dict[str, list[str]]:
        start, _ = self._rows.of_hybrid(new=True, exited=False)
        codes, values = pd.factorize(self._columns[self.by].take(start))
        texts = [_as_name(value) for value in values]
        groups = self._groups or {text: [text] for text in texts if text != OTHER}
        if len(groups) > MOST_PARTS:
            raise StudyError(
                f"Column {self.by!r} has {len(groups):,} values, and at most {MOST_PARTS:,} can be "
                "inputs. Group them with `split`, or split by another column."
            )
        owners = self._owners_of_values(groups, texts)
        self._numbers = {part: number for number, part in enumerate([*groups, OTHER])}
        self._owners = np.array([self._numbers[owners.get(t, OTHER)] for t in texts], int)[codes]
        columns = [name for name in self._columns if name not in self.calendar]
        return dict.fromkeys(self._numbers, columns)

    def _owners_of_values(self, groups: dict[str, list[str]], known: list[str]) -> dict[str, str]:
        owners: dict[str, str] = {}
        for part, values in groups.items():
            if part == OTHER or not values:
                problem = "is the name for the remaining rows" if values else "is empty"
                raise StudyError(f"Part {part!r} of input {self.name!r} {problem}. Change it.")
            for value in values:
                if value not in known:
                    raise StudyError(
                        f"Input {self.name!r} has no row where {self.by!r} is {value!r}, which "
                        f"part {part!r} names. {suggestion(value, known)}"
                    )
                if value in owners:
                    raise StudyError(
                        f"{value!r} of input {self.name!r} is in part {owners[value]!r} and again "
                        f"in part {part!r}. List it once."
                    )
                owners[value] = part
        return owners

    def _owned_by(self, part: str) -> np.ndarray:
        return self._owners == self._numbers[part]

    def _moved_by(self, part: str, column: str) -> np.ndarray:
        return np.ones(self._rows.count, bool) if column in self.calendar else self._owned_by(part)

    def _calendar_changes(self) -> list[str]:
        return [name for name in self.calendar if self._columns[name].changed_rows]

    def _changed_in(self, part: str) -> list[str]:
        owned = self._owned_by(part)[self._rows.matched]
        names = [name for name in self._parts[part] if self._columns[name].changed_rows]
        changed = [name for name in names if self._columns[name].changed()[owned].any()]
        return changed + self._calendar_changes() * (part == OTHER)

    def _parts_with_changes(self) -> frozenset[str]:
        lone = set(np.delete(self._owners, self._rows.matched).tolist())
        return frozenset(p for p in self._parts if self._numbers[p] in lone or self._changed_in(p))

    def _switches(self, moved: Fractions) -> tuple:
        return tuple(sorted(moved.items()))

    def _shares_by_row(self, recipe: Recipe) -> np.ndarray:
        moved = dict(recipe[2:])
        return np.array([moved.get(part, 0.0) for part in self._numbers])[self._owners]

    def _present(self, recipe: Recipe) -> np.ndarray:
        is_after, rows = self._shares_by_row(recipe) == 1, self._rows
        present = np.where(np.arange(rows.count) < rows.before_count, ~is_after, is_after)
        present[rows.matched] = True
        return present

    def _shares(self, recipe: Recipe, positions: np.ndarray) -> dict[str, Any]:
        shares: dict[str, Any] = dict.fromkeys(self.calendar, dict(recipe[2:]).get(OTHER, 0.0))
        by_row = self._shares_by_row(recipe)[positions]
        for name, column in self._columns.items():
            if column.changed_rows:
                shares.setdefault(name, np.floor(by_row) if column.obstacle else by_row)
        return {name: share for name, share in shares.items() if self._columns[name].changed_rows}

    def _positions(self, recipe: Recipe) -> np.ndarray:
        positions = super()._positions(recipe)
        return positions if self._shown is None else positions[self._shown[positions]]

    def _endpoint(self, side: str) -> pd.DataFrame:
        table = super()._endpoint(side)
        if self._shown is None:
            return table
        return table.loc[self._shown[super()._positions((side,))]].reset_index(drop=True)


def _as_name(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def _calendar(sides: list[pd.DataFrame], by: str) -> list[str]:
    """The columns of dates or labels that lay out every value's rows alike, if there are such."""

    def is_common(side: pd.DataFrame, names: list[str]) -> bool:
        distinct = len(side.drop_duplicates(names)) * side.loc[:, by].nunique()
        return len(side.drop_duplicates([by, *names])) == distinct

    names = [
        name
        for name, values in sides[0].items()
        if isinstance(name, str)
        and name != by
        and (not is_numeric_dtype(values) or names_times(name))
        and all(is_common(side, [name]) for side in sides)
    ]
    if not names or any(s.duplicated([by, *names]).any() or not is_common(s, names) for s in sides):
        return []
    old, new = (len(side.drop_duplicates(names)) for side in sides)
    return names if old == new > 1 else []


def _places(sides: list[pd.DataFrame], by: str, calendar: list[str]) -> list[pd.Series]:
    """Each row's place among those of its value: by the calendar, or else by position."""
    if not calendar:
        return [side.groupby(by, sort=False, observed=True).cumcount() for side in sides]
    ranks: list[dict[str, Any]] = [{}, {}]
    for name in calendar:
        columns = [side.loc[:, name] for side in sides]
        # Text such as Q9, Q10 does not sort, so other labels are paired as they first appear.
        is_same = set(columns[0].dropna()) == set(columns[1].dropna())
        sort = is_same or columns[0].dtype.kind in "iufM"
        for rank, column in zip(ranks, columns, strict=True):
            rank[name] = pd.factorize(column, sort=sort)[0]
    return [pd.DataFrame(rank).groupby(calendar).ngroup() for rank in ranks]
