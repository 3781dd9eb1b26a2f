"""Attribute each row of a finished study, and sum that up for the record."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import RunError
from ...estimators.game import Array, members
from ...estimators.methods import METHODS
from ...estimators.rows.sampled_rows import RowEstimate
from ...store import Store
from ...workers.hybrids.book import Book
from ..execution.session import Session
from ..planning.row_costs import rows_in
from ..planning.row_estimators import OnRows, OnSample
from ..study.spec import FORECAST, RowReport
from .record import Attribution, Record
from .row_evidence import evidence_of
from .row_figures import RowFigures, as_arrow, file_of
from .row_record import Breakdown, Leaders, LeadingRow, RowSummary, Segment

MOST_SEGMENTS = 200
ROUNDING = 1e-14
"""A contribution below this share of the row's two figures is only rounding error."""
ADDS_UP_WITHIN = 1e-9
BLANK = "(blank)"


def with_rows(session: Session, attribution: Attribution) -> Attribution:
    """The attribution itself, unless the forecast has a figure for each row."""
    if not (rows := session.rows):
        return attribution
    planner, report, method = session.planner, session.study.spec.rows, attribution.name
    running = next((one for one in planner.estimators if one.method == method), None)
    figures = _figures(session, attribution, running if isinstance(running, OnRows) else None)
    kept = session.store.lasting
    evidence = kept and isinstance(running, OnSample) and evidence_of(running)
    is_attributed = figures.by_player is not None
    content = _every_row(figures, report.by)
    summary = RowSummary(
        table=rows.layout.table,
        key=rows.book.table.key,
        count=len(rows.book),
        books=books_of(session, method) or 0.0,
        estimated=attribution.sampled,
        leaders=list(_leaders(figures, report)) if is_attributed else [],
        breakdowns=[_breakdown(figures, name) for name in report.by if is_attributed],
        every_row=_keep(session.store, kept and file_of(content)),
        evidence=_keep(session.store, evidence),
    )
    summary.attach(content, figures)
    return attribution.model_copy(update={"rows": summary})


def books_of(session: Session, method: str | None = None) -> float | None:
    """What the runs asked for so far cost, if the forecast has rows."""
    if not (layout := session.study.structure.rows):
        return None
    return rows_in(layout, FORECAST, session.needed_by(method).values()) / layout.book


def fetch_row_files(store: Store, record: Record) -> bool:
    """Attach each method's file of every row to a stored record. False if one is lost."""
    found = True
    for one in (one for step in (record, *record.steps) for one in step.attributions):
        if one.rows and one.rows.every_row:
            if file := store.artifact(bytes.fromhex(one.rows.every_row)):
                one.rows.attach(pa.ipc.open_file(file).read_all())
            found &= bool(file)
    return found


def _every_row(figures: RowFigures, by: list[str]) -> pa.Table:
    """The key and the columns `by`, the status, both figures, and each input's contribution."""
    book = figures.book
    names = dict.fromkeys([*book.table.key, *by])
    columns = {name: as_arrow(figures.column(name)) for name in names}
    status = pa.array(["stayed", "new", "exited"]).take(~book.in_before + 2 * ~book.in_after)
    own = [("status", status), ("before", figures.before), ("after", figures.after)]
    if figures.sample:
        own.append(("walks", figures.sample.walks()))
    if figures.by_player is not None:
        moved = dict(zip(figures.players, figures.by_player.T, strict=True))
        zeros = np.zeros(len(book))
        own += [(name, moved.get(place, zeros)) for place, name in enumerate(figures.inputs)]
    for name, values in own:
        while name in columns:  # an input may have the name of a column
            name += "_"
        columns[name] = values
    return pa.table(columns)


def _keep(store: Store, content: bytes | bool) -> str | None:
    return store.put_artifact(content, ".arrow").hex() if isinstance(content, bytes) else None


def _figures(session: Session, attribution: Attribution, running: OnRows | None) -> RowFigures:
    assert session.rows
    planner = session.planner
    _, before, after = session.rows.ends(*planner.end_keys(FORECAST))
    names = session.study.forecast.inputs
    lines = {row.inputs[0]: place for place, row in enumerate(attribution.inputs)}
    players = [lines[names[next(members(one))]] for one in running.inputs] if running else []
    by_player, sample = None, None
    if running and isinstance(running.estimate, RowEstimate):
        sample = running.estimate.sample
        by_player = sample.by_row(_sets_of(session.rows.book, session.study.spec.rows.by))
    elif running:
        by_player = running.by_row()
    elif METHODS[attribution.name].gives_rows:  # nothing changed
        by_player = np.zeros((len(before), 0))
    if by_player is not None:
        by_player = np.asfortranarray(by_player)  # it is read a column at a time
        _tidy(
            by_player,
            np.abs(before) + np.abs(after),
            [attribution.inputs[n].contribution[0] for n in players],
        )
    inputs = [row.name for row in attribution.inputs]
    return RowFigures(session.rows.book, before, after, inputs, players, by_player, sample)


def _sets_of(book: Book, columns: list[str]) -> np.ndarray:
    """Rows that agree in all the columns have one number."""
    sets = np.zeros(len(book), np.int64)
    for name in columns:
        codes, labels = pd.factorize(book.column(name, True), use_na_sentinel=False)
        sets = pd.factorize(sets * len(labels) + codes)[0]
    return sets


def _tidy(by_player: Array, sizes: Array, contributions: list[float]) -> None:
    """Clear what is only rounding, and refuse rows that do not add up to the result."""
    noise = ROUNDING * sizes
    for column, contribution in zip(by_player.T, contributions, strict=True):
        moves = np.abs(column)
        column[moves <= noise] = 0.0
        if not abs(column.sum() - contribution) <= ADDS_UP_WITHIN * (sizes.sum() + moves.sum()):
            raise RunError(
                f"The rows add up to {column.sum():,.15g} where the result has "
                f"{contribution:,.15g}, so they are not shown. Run the study with a new store."
            )


def _leaders(figures: RowFigures, report: RowReport) -> Iterator[Leaders]:
    assert figures.by_player is not None
    for place, column in zip(figures.players, figures.by_player.T, strict=True):
        moves = np.abs(column)
        moved = np.sort(moves[moves > 0])[::-1]
        rows = np.flatnonzero(moves >= moved[: report.top][-1:].min(initial=np.inf))
        rows = rows[np.argsort(-moves[rows], kind="stable")[: report.top]]
        gross = float(moved.sum())
        yield Leaders(
            input=figures.inputs[place],
            rows=_leading(figures, rows, column, report),
            moved=len(moved),
            gross=gross,
            half=min(len(moved), int(np.searchsorted(np.cumsum(moved), gross / 2)) + 1),
        )


def _leading(
    figures: RowFigures, rows: np.ndarray, column: Array, report: RowReport
) -> list[LeadingRow]:
    book = figures.book
    keys = [one.tolist() for one in book.keys(rows)]
    labels = [book.column(name, True, rows).tolist() for name in report.by]
    in_before, in_after = book.in_before[rows], book.in_after[rows]
    return [
        LeadingRow(
            key=" / ".join(_text(one[place]) for one in keys) if report.show_keys else None,
            status="new" if not in_before[place] else "stayed" if in_after[place] else "exited",
            labels=[_text(one[place]) for one in labels],
            before=figures.before[row],
            after=figures.after[row],
            contribution=column[row],
        )
        for place, row in enumerate(map(int, rows))
    ]


def _breakdown(figures: RowFigures, column: str) -> Breakdown:
    """Contributions by the column's values. If there are many, the smallest share a segment."""
    sets, index = figures.sets_by([column])
    kept = np.arange(len(index))
    if len(index) > MOST_SEGMENTS:
        moves = np.abs(np.bincount(sets, figures.after - figures.before))
        kept = np.sort(np.argsort(-moves, kind="stable")[: MOST_SEGMENTS - 1])
        renumbered = np.full(len(index), len(kept))
        renumbered[kept] = np.arange(len(kept))
        sets = renumbered[sets]
    labels = list(map(_text, index[kept]))
    labels += [f"{len(index) - len(kept):,} others"] * (len(kept) < len(index))
    contributions, half_widths = figures.summed(sets, len(labels))
    counts, before, after = (np.bincount(sets, w) for w in (None, figures.before, figures.after))
    segments = [
        Segment(
            label=label,
            rows=counts[place],
            before=before[place],
            after=after[place],
            contributions=contributions[place].tolist(),
            half_widths=None if half_widths is None else half_widths[place].tolist(),
        )
        for place, label in enumerate(labels)
    ]
    return Breakdown(column=column, segments=segments)


def _text(value: object) -> str:
    if pd.isna(value) is True:  # pyright: ignore[reportArgumentType, reportCallIssue]
        return BLANK
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        value = value.date()
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return text.encode(errors="backslashreplace").decode()  # JSON has no lone surrogates
