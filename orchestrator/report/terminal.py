"""The attribution as plain text."""

from collections.abc import Iterator

from rich.cells import cell_len

from ..audit.record import Attribution, Record
from .content.figures import Figures
from .content.names import Names
from .content.periods import by_period
from .content.rollforward import tables
from .content.statement import (
    Column,
    Line,
    comparable,
    leading,
    order_ranges,
    outline,
    stage_shares,
    statement,
)
from .content.text import printable, wrap
from .content.wording import ROUNDING, remarks, rule_line
from .data import headline_name, interval

_SPACE = "  "
_NARROWEST_NAMES = 24


def attribution_text(record: Record, width: int) -> str:
    """Methods stand side by side for as long as they fit the width."""
    headline_name(record)
    figures = Figures.of(record)
    blocks = []
    for columns in comparable(record, figures):
        while columns:
            count = len(columns)
            while count > 1 and not _fits(_grid(record, columns[:count]), width):
                count -= 1
            blocks.append(_layout(_grid(record, columns[:count]), width))
            columns = columns[count:]
    if record.steps:
        blocks += _by_period(record, figures, width)
    if record.rollforward:
        blocks += _rolled_forward(record, figures, width)
    below = []
    for attribution in record.attributions:
        sentences = [rule_line(attribution, Names(record)), *remarks(attribution, figures)]
        first, *rest = wrap(f"{_title(attribution)}: {' '.join(sentences)}", max(width - 2, 20))
        below += [first, *(_SPACE + line for line in rest)]
    below += wrap(ROUNDING, max(width, 20))
    return "\n\n".join("\n".join(block) for block in [*blocks, below])


def _title(attribution: Attribution) -> str:
    """The column's heading: the method's name, or for "auto" the rule that it followed."""
    return attribution.rule if attribution.name == "auto" else attribution.name


def _by_period(record: Record, figures: Figures, width: int) -> Iterator[list[str]]:
    table = by_period(record, leading(record).name, figures)
    rows = [["By period", *(printable(column.title) for column in table.columns)], []]
    for line in table.lines:
        rows += [[]] * (line.kind == "gap")
        rows.append([_SPACE * line.inset + printable(line.label), *line.texts])
    return _blocks(rows, width)


def _rolled_forward(record: Record, figures: Figures, width: int) -> Iterator[list[str]]:
    *_, whole = tables(record, leading(record).name, figures, every_step=False)
    rows = [["Roll-forward", *map(printable, whole.headings)], []]
    for name, line in whole.lines.items():
        rows += [[]] * (name in ("closing", "recoveries"))
        rows.append([_SPACE * line.inset + printable(line.label), *line.texts])
    return _blocks(rows, width)


def _blocks(rows: list[list[str]], width: int) -> Iterator[list[str]]:
    """Cut the table into as many blocks of columns as it takes to fit the width."""
    while len(rows[0]) > 1:
        end = len(rows[0])
        while end > 2 and not _fits([row[:end] for row in rows], width):
            end -= 1
        yield _layout([row[:end] for row in rows], width)
        rows = [row[:1] + row[end:] for row in rows]


def _grid(record: Record, columns: list[Column]) -> list[list[str]]:
    """Rows of a name and its figures. An empty row is a rule."""
    figures = columns[0].figures
    ranges = order_ranges(columns)
    heading = [f"{record.study} ({figures.unit})" if figures.unit else record.study]
    for column in columns:
        heading += [
            _title(column.attribution),
            "95% interval" if column.attribution.sampled else "",
        ]
    grid = [[*map(printable, heading), ""], []]
    for line in statement(record, outline(record, columns[0].attribution), columns):
        row = line.rows[0] if line.kind == "input" else None
        swing = ranges.get(frozenset(row.inputs)) if row else None
        if swing:
            grid[0][-1] = "range over orders"
        if line.kind == "gap":
            grid.append([])
        grid.append([*_cells(line, columns), figures.span(*swing) if swing else ""])
    if shares := stage_shares(columns):
        grid += [[], ["By stage", *[""] * len(heading)]]
        grid += [[*_cells(line, columns), ""] for line in shares]
    used = [place for place in range(len(grid[0])) if any(row[place] for row in grid if row)]
    return [[row[place] for place in used] if row else [] for row in grid]


def _cells(line: Line, columns: list[Column]) -> list[str]:
    cells = [_SPACE * line.inset + printable(line.label)]
    for place, column in enumerate(columns):
        row = line.rows[place] if line.rows else None
        span = ""
        if row and row.changed and column.attribution.sampled:
            span = column.figures.span(*interval(row))
        cells += [line.texts[place], span]
    return cells


def _widths(grid: list[list[str]]) -> list[int]:
    return [max(map(cell_len, cells)) for cells in zip(*filter(None, grid), strict=True)]


def _fits(grid: list[list[str]], width: int) -> bool:
    names, *others = _widths(grid)
    return min(names, _NARROWEST_NAMES) + sum(len(_SPACE) + each for each in others) <= width


def _layout(grid: list[list[str]], width: int) -> list[str]:
    """A name that is too long is wrapped, never cut. Its figures stand on its last line."""
    names, *others = _widths(grid)
    taken = sum(len(_SPACE) + each for each in others)
    names = min(names, max(width - taken, _NARROWEST_NAMES))
    lines = []
    for row in grid:
        if not row:
            lines.append("-" * (names + taken))
            continue
        name = row[0].lstrip(" ")
        inset = row[0].removesuffix(name)[: names // 2]
        *above, last = (inset + piece for piece in wrap(name, names - len(inset)))
        cells = (" " * (w - cell_len(cell)) + cell for cell, w in zip(row[1:], others, strict=True))
        lines += [*above, _SPACE.join([last + " " * (names - cell_len(last)), *cells]).rstrip()]
    return lines
