"""Which cells differ between two workbooks, and which input each belongs to."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from ....errors import StudyError
from .references import Area, Cell
from .saved import Content, SavedWorkbook

OTHER = "other"


class Comparison:
    """`named` gives each input's ranges. The changed cells outside them are `other`'s."""

    def __init__(
        self, before: SavedWorkbook, after: SavedWorkbook, named: Mapping[str, Sequence[str]]
    ) -> None:
        self.before, self.after = before, after
        self.areas: dict[Area, str] = {}
        for name, texts in named.items():
            try:
                for area in (area for text in texts for area in self.areas_in_both(text)):
                    self._claim(area, name)
            except StudyError as error:
                raise StudyError(f"Input {name}: {error}") from None
        self.changed: dict[str, list[Cell]] = {name: [] for name in (*named, OTHER)}
        order = {name: n for n, name in enumerate(dict.fromkeys([*after.sheets, *before.sheets]))}
        differing = (
            cell
            for cell in before.cells.keys() | after.cells.keys()
            if not _is_same(before.cells.get(cell), after.cells.get(cell))
            or (cell in before.arrays) != (cell in after.arrays)
        )
        for cell in sorted(differing, key=lambda cell: (order[cell.sheet], cell)):
            self.changed[self.owner(cell)].append(cell)

    def owner(self, cell: Cell) -> str:
        return next((name for area, name in self.areas.items() if area.holds(cell)), OTHER)

    def areas_in_both(self, text: str) -> list[Area]:
        old, new = self.before.areas(text), self.after.areas(text)
        if len(old) == len(new) == 1 and old[0][:3] == new[0][:3]:  # a list that grew or shrank
            return [
                old[0]._replace(
                    bottom=max(old[0].bottom, new[0].bottom), right=max(old[0].right, new[0].right)
                )
            ]
        if old != new:
            raise StudyError(
                f"{text} is {', '.join(map(str, old))} in {self.before.source} and "
                f"{', '.join(map(str, new))} in {self.after.source}, so the layouts do not line "
                "up. Insert blank rows or columns until they do."
            )
        return old

    @cached_property
    def redefined(self) -> dict[str, tuple[str | None, str | None]]:
        """The defined names and tables that stand for something else, with both meanings."""
        old, new = (
            {
                f"{sheet}!" * bool(sheet) + book.spellings[name]: f"={text}"
                for (sheet, name), text in book.names.items()
            }
            | {book.spellings[name]: f"={area}" for name, area in book.tables.items()}
            for book in (self.before, self.after)
        )
        return {n: (old.get(n), new.get(n)) for n in old | new if old.get(n) != new.get(n)}

    def _claim(self, area: Area, name: str) -> None:
        for other, owner in self.areas.items():
            if owner != name and (cell := area.overlap(other)):
                raise StudyError(f"{cell} is also in the input {owner}. Name each cell once.")
        self.areas[area] = name


def _is_same(old: Content, new: Content) -> bool:
    return type(old) is type(new) and old == new
