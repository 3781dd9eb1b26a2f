"""The categories of a column in a hybrid. A forecast sees their order, by sorting or in codes."""

import contextlib

import numpy as np
import pandas as pd


class Categories:
    """A category that only one side has comes and goes with the rows that use it. Their order,
    and those that no row uses, belong to the table's layout."""

    def __init__(self, before: pd.Series, after: pd.Series) -> None:
        old, new = before.cat.categories, after.cat.categories
        self._orders = [merged(old, new), merged(new, old)]
        self._always = [
            order.isin(own.intersection(other)) | (order.isin(own) & ~order.isin(side.unique()))
            for order, own, other, side in zip(
                self._orders, (old, new), (new, old), (before, after), strict=True
            )
        ]
        self.layout_differs = not self._of(after, False).equals(new) or not self._of(
            before, True
        ).equals(old)

    def applied(self, values: pd.Series, in_after_layout: bool) -> pd.Series:
        return values.cat.set_categories(self._of(values, in_after_layout))

    def _of(self, values: pd.Series, in_after_layout: bool) -> pd.Index:
        order = self._orders[in_after_layout]
        return order[self._always[in_after_layout] | order.isin(values.unique())]


def merged(own: pd.Index, other: pd.Index) -> pd.Index:
    """Both lists in the order of the first, and in that of the second too if the two agree."""
    places = own.get_indexer(other)
    both = own.append(other[places < 0])
    if own.is_monotonic_increasing and other.is_monotonic_increasing:
        with contextlib.suppress(TypeError):  # numbers on one side, and text on the other
            return both.sort_values()
    if (np.diff(places[places >= 0]) < 0).any():
        return both
    follows = np.maximum.accumulate(places)[places < 0]
    return both[np.argsort([*range(len(own)), *follows], kind="stable")]
