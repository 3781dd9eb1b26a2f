"""The rows that each driver moved most, and the attribution by columns of their table."""

import math
from collections.abc import Iterator, Sequence

from markupsafe import Markup

from ....errors import counted
from ...audit.record import Attribution, Row, Units
from ...audit.row_record import Breakdown, Leaders, RowSummary, Segment
from ...study.periods import step_name
from ..content.figures import Figures
from ..content.statement import Kind, Line
from ..content.view import View
from ..excel.sheet import FIGURE_WIDTH, Book, Sheet, unscaled
from ..html import blocks
from ..row_files import methods_with_rows

MOST_DRIVERS_LISTED = 30
MOST_SEGMENTS_SHOWN = 16
_PERCENT = {"num_format": "0.0%"}
_ESTIMATES = (
    "The method samples, so a row's share of each driver is an estimate, and can be far off for "
    "one row. Each row's own change is exact."
)


def page(whole: View) -> Iterator[Markup]:
    """A sum of steps has no rows of its own, so the page shows its last step's."""
    view = whole if methods_with_rows(whole.record) or not whole.record.steps else _last_step(whole)
    answer = next(
        (one for one in methods_with_rows(view.record) if one.rows and one.rows.leaders), None
    )
    if answer is None or (rows := answer.rows) is None:
        return
    when = "" if view is whole else f", {step_name(view.record.labels)}"
    yield blocks.heading(f"Which rows moved it{when}")
    yield blocks.aside(
        f"{view.names.method(answer)}, over the {counted(rows.count, 'row')} of "
        f"{view.label(rows.table)}. "
        "Shares are of all that a driver moved, up or down. "
        + f"{_ESTIMATES} " * rows.estimated
        + "The report's Parquet files have every row."
    )
    lines = {row.name: row for row in answer.inputs}
    drivers = sorted((one for one in rows.leaders if one.moved), key=lambda one: -one.gross)
    if drivers:
        yield _concentration(view, drivers, lines, rows.estimated)
    for driver in drivers[:MOST_DRIVERS_LISTED]:
        if driver.rows:
            yield _leaders(view, rows, driver, lines[driver.input])
    if drivers[MOST_DRIVERS_LISTED:]:
        yield blocks.aside("The workbook has the rows of the smaller drivers too.")
    for breakdown in rows.breakdowns:
        yield blocks.heading(f"By {breakdown.column.replace('_', ' ')}{when}")
        if breakdown.segments[0].half_widths:
            yield blocks.aside("± gives the 95% interval. The two ends and the gap are exact.")
        yield _breakdown(view, answer, breakdown)


def sheets(book: Book, view: View) -> None:
    record = view.record
    answers = [
        ([step_name(step.labels)] * bool(record.steps) + [view.names.method(one)], one, one.rows)
        for step in (record, *record.steps)
        for one in step.attributions
        if one.rows and one.rows.leaders
    ]
    if not answers:
        return
    first, digits = ["step"] * bool(record.steps) + ["method"], unscaled(record)
    columns = [one.column for one in answers[0][2].breakdowns]
    texts = [*first, "input", "row", "status", *columns]
    sheet = Sheet(book, "Rows", [22] * len(texts) + [FIGURE_WIDTH] * 4)
    sheet.headings(texts, ["before", "after", "contribution", "share of all moves"])
    for start, _, rows in answers:
        for driver in rows.leaders:
            for rank, row in enumerate(driver.rows, 1):
                words = [
                    *start,
                    view.label(driver.input),
                    row.key or f"#{rank}",
                    row.status,
                    *row.labels,
                ]
                share = abs(row.contribution) / driver.gross
                figures = [row.before, row.after, row.contribution, share]
                sheet.add([*words, *figures], [{}] * len(texts) + [digits] * 3 + [_PERCENT])
    if not columns:
        return
    texts = [*first, "column", "value", "input"]
    sheet = Sheet(book, "Breakdowns", [22] * len(texts) + [FIGURE_WIDTH] * 3)
    sheet.headings(texts, ["contribution", "low", "high"])
    for start, answer, rows in answers:
        for breakdown in rows.breakdowns:
            for segment in breakdown.segments:
                for row, *figures in _intervals(answer, segment):
                    words = [*start, breakdown.column, segment.label, view.names.row(row)]
                    sheet.add([*words, *figures], [{}] * len(texts) + [digits])
    sheet.cells.autofilter(0, 0, sheet.row - 1, len(texts) + 2)


def _last_step(view: View) -> View:
    return View(view.record.steps[-1])


def _intervals(answer: Attribution, segment: Segment) -> Iterator[tuple[Row, float, float, float]]:
    unknown = [math.nan if answer.sampled else 0.0] * len(answer.inputs)
    lines = zip(answer.inputs, segment.contributions, segment.half_widths or unknown, strict=False)
    return ((row, x, x - half, x + half) for row, x, half in lines if row.changed)


def _concentration(
    view: View, drivers: list[Leaders], lines: dict[str, Row], estimated: bool
) -> Markup:
    """An estimate gives a little to rows that did not move, so those are not counted."""
    top = max(len(one.rows) for one in drivers)
    headings = [
        view.figures.unit,
        "Contribution",
        "All moves",
        *["Rows moved"] * (not estimated),
        "Rows that carry half",
    ]
    table = [
        [
            view.names.row(lines[one.input]),
            view.figures.text(lines[one.input].contribution[0], signed=True),
            view.figures.text(one.gross),
            *[f"{one.moved:,}"] * (not estimated),
            f"{one.half:,}",
            *[_share(sum(abs(row.contribution) for row in one.rows), one.gross)] * bool(top),
        ]
        for one in drivers
    ]
    return blocks.grid(headings + [f"Share of the top {top}"] * bool(top), table)


def _leaders(view: View, rows: RowSummary, driver: Leaders, line: Row) -> Markup:
    figures, units = view.figures, view.figures.units
    if units.prefix and units.scale > max(1, abs(driver.rows[0].contribution)):
        figures = Figures(Units(prefix=units.prefix), 0, figures.minus)  # one loan is no millions
    figures = figures.showing(driver.rows[-1].contribution / 10)
    name = " / ".join(rows.key) if driver.rows[0].key is not None else "Rank"
    words = [name, "Status", *(one.column for one in rows.breakdowns)]
    table = [
        [
            row.key or str(rank),
            row.status,
            *row.labels,
            "" if row.status == "new" else figures.text(row.before),
            "" if row.status == "exited" else figures.text(row.after),
            figures.text(row.contribution, signed=True),
            _share(abs(row.contribution), driver.gross),
        ]
        for rank, row in enumerate(driver.rows, 1)
    ]
    headings = [*words, *view.record.labels, "From this driver", "Share"]
    caption = view.names.row(line) + f" ({figures.unit})" * bool(figures.unit)
    return blocks.grid(headings, table, caption, len(words))


def _share(part: float, whole: float) -> str:
    share = part / whole
    return "<0.01%" if share < 0.00005 else f"{share:.2%}" if share < 0.01 else f"{share:.1%}"


def _breakdown(view: View, answer: Attribution, breakdown: Breakdown) -> Markup:
    figures, segments = view.figures, _folded(breakdown.segments)
    total = Segment(
        label="Total",
        rows=sum(one.rows for one in segments),
        before=answer.before[0],
        after=answer.after[0],
        contributions=[row.contribution[0] for row in answer.inputs],
        half_widths=[row.half_width[0] if row.half_width else 0.0 for row in answer.inputs],
    )
    columns = [*segments, total]

    def line(kind: Kind, label: str, values: Sequence[float]) -> Line:
        return Line(
            kind, label, 0, [figures.text(x, signed=kind != "total") for x in values], values
        )

    lines = [line("total", view.record.labels[0], [one.before for one in columns])]
    for place, row in enumerate(answer.inputs):
        if row.changed:
            moves = [one.contributions[place] for one in columns]
            lines.append(line("input", view.names.row(row), moves))
            for number, one in enumerate(columns if segments[0].half_widths else ()):
                half = figures.text(one.half_widths[place]) if one.half_widths else "?"
                lines[-1].texts[number] += f" ±{half}"
    lines.append(line("gap", "Gap", [one.after - one.before for one in columns]))
    lines.append(line("total", view.record.labels[1], [one.after for one in columns]))
    return blocks.table([one.label for one in columns], lines, figures.unit)


def _folded(segments: list[Segment]) -> list[Segment]:
    """If there are too many segments, keep those with the largest gaps and add up the rest."""
    if len(segments) <= MOST_SEGMENTS_SHOWN:
        return segments
    ranked = sorted(segments, key=lambda one: -abs(one.after - one.before))
    largest, rest = ranked[: MOST_SEGMENTS_SHOWN - 1], ranked[MOST_SEGMENTS_SHOWN - 1 :]
    others = Segment(
        label="The rest",
        rows=sum(one.rows for one in rest),
        before=math.fsum(one.before for one in rest),
        after=math.fsum(one.after for one in rest),
        contributions=list(map(math.fsum, zip(*(one.contributions for one in rest), strict=True))),
        half_widths=None,
    )
    return [*(one for one in segments if one in largest), others]
