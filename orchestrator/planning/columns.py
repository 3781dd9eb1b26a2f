"""Line up the labelled figures of many runs as columns: the headline, then every cell."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...errors import RunError, StudyError, listing, suggestion
from ...estimators.game import Array
from ...store import Value
from ...workers.formats.outputs import Cell, cell_name, figures_of, read_labels
from ..study.spec import title
from ..study.structure import Structure
from .headline_checks import doubts_about_sum
from .outputs import Outputs

CHOOSE_HEADLINE = (
    'Say which is the headline: headline = "LABEL" for one of them, headline = "sum" for their '
    'total, or headline = { sum = "LABEL" } for the total of those with a label.'
)


class Columns:
    def __init__(self, structure: Structure, first: Mapping[str, Sequence[Value]]) -> None:
        """`first` holds each part's earliest values: its before run, then its after run."""
        self._structure = structure
        self._of_part: dict[str, set[Cell]] = {}
        self._is_number: dict[str, bool] = {}
        self._places: dict[Cell, int] = {}
        self._layouts: dict[tuple[str, str | None], tuple[list[int], list[int]]] = {}
        labels = [read_labels(value.labels or "") for part in first.values() for value in part]
        self._is_labelled = any(found.cells != ((),) for found in labels)
        self._levels = next((found.levels for found in labels if found.levels), ())
        self._chosen = structure.headline
        for part, values in first.items():
            for value, which in zip(values, ("the before run", "the after run"), strict=False):
                self.admit(part, value.labels, which)
        self._headline = self._name_headline()
        if numbers := [part for part in self.outside_headline() if self._is_number[part]]:
            raise StudyError(
                f"The stage {listing(numbers)} returns a single number, which the headline "
                f"{self._headline!r} would leave out. Return it under the label that it belongs to."
            )
        self._first = first

    @property
    def count(self) -> int:
        return 1 + len(self.outputs().cells)

    def outputs(self) -> Outputs:
        has_cells = self._is_labelled and not self._structure.accepted
        cells = list(self._places) if has_cells else []
        return Outputs(
            headline=self._headline,
            cells=cells,
            levels=list(self._levels),
            in_headline=[place for place, cell in enumerate(cells) if self._in_headline(cell)],
        )

    def outside_headline(self) -> list[str]:
        """The summed stages that have no cell in it."""
        return [p for p, cells in self._of_part.items() if not any(map(self._in_headline, cells))]

    def check_sum(self, warn: Callable[[str], None]) -> None:
        """Refuse a headline that surely adds totals or labels to the figures, or warn if it may."""
        for part, values in self._first.items() if self._chosen else ():
            runs = [
                {c: x for c, x in figures_of(v.labels, v.numbers).items() if self._in_headline(c)}
                for v in values
                if v.labels
            ]
            # A headline that names its figures leaves the others out on purpose.
            levels = self._levels if self._chosen == "sum" else ()
            for text, is_sure in doubts_about_sum(runs, levels) if runs else ():
                if is_sure:
                    raise StudyError(f"The {title(part)} {text}")
                warn(f"The {title(part)} {text}")

    def check(self, part: str, labels: str | None, which: str = "this one") -> None:
        """Refuse a run whose labels do not fit those of its part's first run."""
        cells = self._cells(part, labels)
        is_number = read_labels(labels or "").cells == ((),)
        odd = sorted(self._of_part.setdefault(part, set(cells)).symmetric_difference(cells))
        is_mixed = self._is_number.setdefault(part, is_number) != is_number
        if is_mixed or (odd and not self._structure.missing_is_zero):
            raise _mismatch(part, which, odd, is_mixed)

    def admit(self, part: str, labels: str | None, which: str) -> None:
        """Check a run's labels, and give each a column."""
        self.check(part, labels, which)
        for cell in self._cells(part, labels):
            self._places.setdefault(cell, len(self._places))

    def matrix(self, part: str, values: Sequence[Value]) -> Array:
        """Runs by columns. Their labels must have been admitted."""
        matrix = np.zeros((len(values), self.count))
        rows_by_labels: dict[str | None, list[int]] = {}
        for row, value in enumerate(values):
            rows_by_labels.setdefault(value.labels, []).append(row)
        for labels, rows in rows_by_labels.items():
            numbers = np.frombuffer(b"".join([values[row].numbers for row in rows]), "<f8")
            numbers = numbers.reshape(len(rows), -1)
            if labels is None:  # a booked figure
                matrix[rows, 0] = numbers[:, 0]
                continue
            places, summed = self._layout(part, labels)
            matrix[rows, 0] = numbers[:, summed].sum(axis=1)
            if matrix.shape[1] > 1:
                matrix[np.ix_(rows, places)] = numbers
        return matrix

    def _layout(self, part: str, labels: str) -> tuple[list[int], list[int]]:
        if (part, labels) not in self._layouts:
            cells = self._cells(part, labels)
            # Sorted, so that the headline's last bit does not depend on the order of the labels.
            by_label = sorted(range(len(cells)), key=cells.__getitem__)
            self._layouts[part, labels] = (
                [1 + self._places[cell] for cell in cells],
                [place for place in by_label if self._in_headline(cells[place])],
            )
        return self._layouts[part, labels]

    def _cells(self, part: str, labels: str | None) -> list[Cell]:
        cells = read_labels(labels or "").cells
        if not cells:
            raise RunError(
                f"The stage {part} is summed, and what it returns is not a number or a small set "
                "of labelled numbers. Return those, or if it does, give the stage a new `version`."
            )
        # Beside labelled parts, a part that is a single number goes under its own name.
        return [cell or ((part,) if self._is_labelled else ()) for cell in cells]

    def _in_headline(self, cell: Cell) -> bool:
        if isinstance(self._chosen, dict):
            return self._chosen["sum"] in cell
        # With no headline, the total only steers adaptive methods. It is never shown.
        return self._chosen in (None, "sum", cell_name(cell))

    def _name_headline(self) -> str | None:
        names = [cell_name(cell) for cell in self._places]
        if not names:  # booked figures, and no run
            return self._chosen if isinstance(self._chosen, str) else "total"
        if self._chosen is None:
            return (names[0] or "total") if len(names) == 1 else None
        if self._chosen == "sum" and "sum" in names and len(names) > 1:
            raise StudyError(
                'The forecast returns a figure called "sum", so headline = "sum" could mean it '
                'or the total. For that figure, write headline = { sum = "sum" }.'
            )
        wanted = self._chosen["sum"] if isinstance(self._chosen, dict) else self._chosen
        if not any(map(self._in_headline, self._places)):
            if isinstance(self._chosen, dict):
                names = list(dict.fromkeys(label for cell in self._places for label in cell))
            advice = suggestion(wanted, filter(None, names))
            raise StudyError(f"The headline is {wanted!r}, and no figure has that label. {advice}")
        return "total" if self._chosen == "sum" else wanted


def _mismatch(part: str, which: str, cells: list[Cell], is_number: bool) -> RunError:
    labels = listing(repr(cell_name(cell)) for cell in cells)
    if is_number:
        return RunError(
            f"The {title(part)} returned a single number in some runs and labelled figures in "
            f"others, such as {which}. Make it return the same shape every time."
        )
    return RunError(
        f"Some runs of the {title(part)} return figures for {labels} and some do not; the first to "
        f'differ is {which}. If a missing label means zero, set missing = "zero" in [forecast]. '
        "Otherwise make the forecast return every label."
    )
