"""Which cells differ between two workbooks, and whether the two can be mixed cell by cell."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from ....errors import StudyError
from ..tables.columns.date_text import parse_date
from .references import Area, Cell
from .saved import Content, SavedWorkbook
from .tracing import reads_of

OTHER = "other"
_FEWEST_NUMBERED_ROWS = 3
_YEARS = (1990, 2100)
_REMEDY = (
    "Insert blank rows or columns until the two line up. Or, if a list was sorted or cut, name "
    "all of its columns in one input."
)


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
        if old != new:
            raise StudyError(
                f"{text} is {', '.join(map(str, old))} in {self.before.source} and "
                f"{', '.join(map(str, new))} in {self.after.source}, so the layouts do not line "
                "up. Insert blank rows or columns until they do. If a list only grew at its end, "
                "give the address of the longer one."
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

    def check_layouts(self, output: Sequence[Area], needed: set[Cell]) -> None:
        """A label that moved must take its whole row or column along, in one input, and the
        formulas that follow it there too. `output` has the ranges that are given by address."""
        if not any(self.changed[name] for name in self.areas.values()) and not output:
            return
        lines: dict[tuple[str, int, int], set[str]] = {}
        for name, cells in self.changed.items():
            for cell in cells:
                lines.setdefault((cell.sheet, 1, cell.row), set()).add(name)
                lines.setdefault((cell.sheet, 2, cell.column), set()).add(name)
        moves: dict[str, dict[str, str]] = {}
        for label, old, new in self.moved_labels():
            told = (
                f"{label} is in {old} in {self.before.source} and in {new} in {self.after.source}"
            )
            axes = [axis for axis in (1, 2) if old[axis] != new[axis]]
            crossed = [(old.sheet, axis, int(cell[axis])) for axis in axes for cell in (old, new)]
            owners = set().union(*(lines.get(line, ()) for line in crossed))
            if len(owners) > 1 or any(_crosses(area, *line) for area in output for line in crossed):
                raise StudyError(f"The layouts do not line up: {told}. {_REMEDY}")
            moves.setdefault(old.sheet, {}).setdefault(self.owner(old), told)
        for name, cells in self.changed.items() if moves else ():
            for cell in (cell for cell in cells if cell in needed):
                old, new = (
                    {a.sheet for a in reads_of(b, cell).areas} for b in (self.before, self.after)
                )
                for sheet in old & new & moves.keys():
                    for told in (told for owner, told in moves[sheet].items() if owner != name):
                        raise StudyError(
                            f"The layouts do not line up: {told}, and the formula in {cell}, "
                            f"which reads that sheet, changed too. {_REMEDY} Add {cell} to it."
                        )

    def moved_labels(self) -> Iterator[tuple[str, Cell, Cell]]:
        old, new = _labels(self.before), _labels(self.after)
        moved = [key for key in old if key in new and old[key] != new[key]]
        # One number that turns up in another row is chance. A column of them is a list of keys.
        in_column = Counter((sheet, column) for sheet, column, _ in moved)
        filled = Counter((sheet, column) for sheet, column, _ in old)
        for key in moved:
            sheet, column, label = key
            if isinstance(label, str):
                if not _is_period(label):
                    yield repr(label[:60]), old[key], new[key]
            elif self.owner(old[key]) == OTHER and in_column[sheet, column] >= max(
                _FEWEST_NUMBERED_ROWS, filled[sheet, column] / 10
            ):
                yield f"{label:.0f}", old[key], new[key]

    def _claim(self, area: Area, name: str) -> None:
        for other, owner in self.areas.items():
            if owner != name and (cell := area.overlap(other)):
                raise StudyError(f"{cell} is also in the input {owner}. Name each cell once.")
        self.areas[area] = name


def _is_same(old: Content, new: Content) -> bool:
    return type(old) is type(new) and old == new


def _crosses(area: Area, sheet: str, axis: int, line: int) -> bool:
    first, last = (area.top, area.bottom) if axis == 1 else (area.left, area.right)
    return sheet == area.sheet and first <= line <= last


def _labels(book: SavedWorkbook) -> dict[tuple[str, int, str | float], Cell]:
    """Text that stands once on its sheet, and whole numbers in a column where none repeats. A
    grade that only one loan has is no label, and is known by the repeats in its column."""
    places: dict[tuple[str, int, str | float], list[Cell]] = {}
    for cell, content in book.cells.items():
        if isinstance(content, str) and content.strip():
            places.setdefault((cell.sheet, 0, content.strip()), []).append(cell)
        elif (
            isinstance(content, float)
            and cell not in book.dates
            and not _YEARS[0] <= content <= _YEARS[1]
        ):
            places.setdefault((cell.sheet, cell.column, content), []).append(cell)
    amounts = {
        (sheet, column)
        for (sheet, column, content), cells in places.items()
        if isinstance(content, float) and (len(cells) > 1 or not content.is_integer())
    }
    texts = [
        (cell, len(cells) > 1) for key, cells in places.items() if not key[1] for cell in cells
    ]
    repeats: Counter[tuple[str, int]] = Counter()
    for cell, is_repeated in texts:
        repeats[cell.sheet, cell.column] += 1 if is_repeated else -2
    return {
        key: cell
        for key, (cell, *others) in places.items()
        if not others
        and (key[:2] not in amounts if key[1] else repeats[cell.sheet, cell.column] <= 0)
    }


def _is_period(label: str) -> bool:
    """A scenario's quarters move up as time passes, and its rows still line up by horizon."""
    return any(parse_date(label, order, 1969) for order in ("day-first", "month-first"))
