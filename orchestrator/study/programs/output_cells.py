"""The cells of a workbook that a study's `output` names, each with its labels."""

from collections.abc import Mapping, Sequence

from ....errors import StudyError
from ....workers.formats.workbooks.references import Area, Cell
from ....workers.formats.workbooks.saved import Formula, SavedWorkbook

MOST_CELLS = 100_000
Labels = tuple[str, ...]


class OutputCells:
    """A defined name is followed in each workbook, so the result itself may have moved."""

    def __init__(
        self, books: Sequence[SavedWorkbook], wanted: str | Sequence[str] | Mapping[str, str]
    ) -> None:
        self._books = books
        self.areas: list[Area] = []
        self.unmoved: list[Area] = []
        self.cells: list[dict[Labels, Cell]] = [{} for _ in books]
        """By workbook."""
        if isinstance(wanted, str):
            wanted = [wanted]
        named = wanted if isinstance(wanted, Mapping) else {text: text for text in wanted}
        for label, text in named.items():
            try:
                found = self._labelled(text)
            except StudyError as error:
                raise StudyError(f"forecast.output: {error}") from None
            for labels, cells in found.items():
                if len(named) > 1 or isinstance(wanted, Mapping):
                    labels = (", ".join([label, *labels]),)
                for side, cell in zip(self.cells, cells, strict=True):
                    side[labels] = cell

    def _labelled(self, text: str) -> dict[Labels, tuple[Cell, ...]]:
        old, new = sides = [book.areas(text) for book in self._books]
        if list(map(_shape, old)) != list(map(_shape, new)):
            raise StudyError(
                f"{text} is {old[0]} in {self._books[0].source} and {new[0]} in "
                f"{self._books[1].source}, so the layouts do not line up. Name the total's cell."
            )
        if sum(area.size for area in new) > MOST_CELLS:
            raise StudyError(f"{text} has more than {MOST_CELLS:,} cells. Name a smaller range.")
        self.areas += [*old, *new]
        self.unmoved += old if old == new else []
        cells = ([cell for area in areas for cell in area.cells()] for areas in sides)
        pairs = [pair for pair in zip(*cells, strict=True) if self._holds_figure(pair)]
        if not pairs:
            raise StudyError(f"{text} is blank in both workbooks. Name the cell of the result.")
        if len(new) == new[0].size == 1:
            self._check_calculated_in_both(pairs[0])
            return {(): pairs[0]}
        rows, columns = _shape(new[0])
        ways = [across for across, count in ((True, rows), (False, columns)) if count > 1]
        by_way = [self._headings(pairs, across) for across in ways]
        labels = list(zip(*by_way, strict=True))
        if len(set(labels)) < len(pairs):
            labels = [(str(pair[1]),) for pair in pairs]
        return dict(zip(labels, pairs, strict=True))

    def _check_calculated_in_both(self, pair: tuple[Cell, ...]) -> None:
        sides = list(zip(self._books, pair, strict=True))
        typed = [
            (book, cell)
            for book, cell in sides
            if not (isinstance(book.cells.get(cell), Formula) or cell in book.arrays)
        ]
        if typed:
            raise StudyError(
                f"In {typed[0][0].source}, {typed[0][1]} holds no formula. Name the cell in which "
                "the result is calculated. If it has moved, the layouts do not line up: insert "
                "blank rows until they do."
            )

    def _holds_figure(self, pair: tuple[Cell, ...]) -> bool:
        sides = list(zip(self._books, pair, strict=True))
        for book, cell in sides:
            if not isinstance(shown := book.shown(cell), float | None) and shown != "":
                raise StudyError(
                    f"In {book.source}, {cell} shows {str(shown)[:60]!r}, which is not a number. "
                    "Name only the cells with figures."
                )
        return any(cell in book.cells or cell in book.arrays for book, cell in sides)

    def _headings(self, pairs: list[tuple[Cell, ...]], across: bool) -> list[str]:
        """The text beside each row, or above each column, if both workbooks have the same."""
        lines = [pair[1].row if across else pair[1].column for pair in pairs]
        firsts = dict(zip(reversed(lines), reversed(pairs), strict=True))
        old, new = (
            {line: book.heading(pair[side], across) or "" for line, pair in firsts.items()}
            for side, book in enumerate(self._books)
        )
        if old == new and all(new.values()) and len(set(new.values())) == len(new):
            return [new[line] for line in lines]
        return [f"row {pair[1].row}" if across else f"column {pair[1].letters}" for pair in pairs]


def _shape(area: Area) -> tuple[int, int]:
    return area.bottom - area.top + 1, area.right - area.left + 1
