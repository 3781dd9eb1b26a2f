"""Results at full precision, for programs: one JSON object and one tidy table."""

import math
from typing import Any

import pandas as pd

from ...errors import StudyError, listing
from ...workers.formats.outputs import cell_name
from ..audit.chains import step_records
from ..audit.record import Attribution, Record, Row, books_in
from ..audit.row_record import RowSummary
from .rollforward_data import rollforward_table

TIDY_COLUMNS = ["input", "group", "output", "contribution", "low", "high"]
TO_REFERENCE, RESIDUAL = "Move to the reference", "Residual"
INTEGRALS = ("straight_path", "expected_gradients", "mixed_shapley", "mixed_owen")
"""The rules that leave a residual."""


def as_json(record: Record, executed: int = 0, checked: int = 0) -> dict[str, Any]:
    """JSON has no infinity, so an interval that could not be estimated has null ends."""
    needed = record.runs_needed
    return {
        "study": record.study,
        "labels": list(record.labels),
        "headline": headline_name(record),
        "levels": record.outputs.levels,
        "runs": {"needed": needed, "executed": executed, "reused": needed - executed}
        | {"checked": checked}
        | _books(record),
        "results": [_result(record, one) | _steps(record, one.name) for one in record.attributions],
        "warnings": record.warnings,
    }


def tidy(record: Record, attribution: Attribution) -> pd.DataFrame:
    """A row for each input and output, and for whatever else makes up that output's gap. The
    headline of labelled cells would count them twice."""
    cells = attributed_cells(record, attribution)
    outputs = dict(enumerate(map(cell_name, cells), 1)) if cells else {0: record.outputs.headline}
    rows = [
        (row.name, "/".join(row.group), name, row.contribution[output], *interval(row, output))
        for row in attribution.inputs
        for output, name in outputs.items()
    ]
    lines = {}
    if reference := attribution.reference:
        lines[TO_REFERENCE] = [reference[n] - attribution.before[n] for n in outputs]
    if attribution.rule in INTEGRALS:
        lines[RESIDUAL] = [residual(attribution, output) for output in outputs]
    rows += [
        (f"({line.lower()})", "", name, amount, amount, amount)
        for line, amounts in lines.items()
        for name, amount in zip(outputs.values(), amounts, strict=True)
    ]
    return pd.DataFrame(rows, columns=TIDY_COLUMNS)


def tidy_by_method(record: Record) -> pd.DataFrame:
    tables = [tidy(record, each).assign(method=each.name) for each in record.attributions]
    return pd.concat(tables, ignore_index=True).loc[:, ["method", *TIDY_COLUMNS]]


def tidy_by_step(record: Record) -> pd.DataFrame:
    tables = [
        tidy_by_method(step).assign(start=step.labels[0], end=step.labels[1])
        for step in step_records(record)
    ]
    return pd.concat(tables, ignore_index=True).loc[:, ["start", "end", "method", *TIDY_COLUMNS]]


def attributed_cells(record: Record, attribution: Attribution) -> list[tuple[str, ...]]:
    """The labelled cells. A method that used the gradient function has only the headline."""
    return record.outputs.cells[: len(attribution.before) - 1]


def headline_name(record: Record) -> str:
    """Whatever reads the headline asks this first, since a study need not have one."""
    outputs = record.outputs
    if outputs.headline is not None:
        return outputs.headline
    label = outputs.cells[0][0]
    one_cell = label if len(outputs.cells[0]) == 1 else "label"
    raise StudyError(
        f"The forecast returns {len(outputs.cells):,} figures "
        f"({listing(map(cell_name, outputs.cells))}), and none is the headline. Choose one with "
        f'headline="{one_cell}", their total with headline="sum", or the total of the cells that '
        f'bear a label with headline={{"sum": "{label}"}}. table() has them all as it is.'
    )


def residual(attribution: Attribution, output: int = 0) -> float:
    """What the contributions leave unexplained."""
    start = attribution.reference or attribution.before
    explained = math.fsum(row.contribution[output] for row in attribution.inputs)
    return attribution.after[output] - start[output] - explained


def interval(row: Row, output: int = 0) -> tuple[float, float]:
    """The 95% interval, which has no width when nothing was sampled."""
    half_width = row.half_width[output] if row.half_width else 0.0
    return row.contribution[output] - half_width, row.contribution[output] + half_width


def standard_error(row: Row) -> float:
    return row.standard_error[0] if row.standard_error else 0.0


def _result(record: Record, attribution: Attribution) -> dict[str, Any]:
    inputs, groups = attribution.inputs, attribution.groups
    summed = set(record.outputs.in_headline)
    return {
        "name": attribution.name,
        "method": attribution.method,
        "rule": attribution.rule,
        **_figures(attribution, 0),
        "standard_errors": {row.name: _finite(standard_error(row)) for row in inputs},
        "groups": {row.name: row.contribution[0] for row in groups},
        "group_intervals": {row.name: _ends(*interval(row)) for row in groups},
        "unchanged": [row.name for row in inputs if not row.changed],
        "order_ranges": {row.name: _ends(*row.order_range) for row in inputs if row.order_range},
        "interactions": [
            {"inputs": [first, second], "interaction": value}
            for first, second, value in attribution.interactions
        ],
        "parts": attribution.parts,
        "runs_needed": attribution.runs_needed,
        **_books(record, attribution.name),
        **({"rows": _rows(attribution.rows)} if attribution.rows else {}),
        **_rollforward(record, attribution.name),
        "tolerance_met": attribution.tolerance_met,
        "notes": attribution.notes,
        "cells": [
            {"labels": list(cell), "in_headline": place in summed}
            | _figures(attribution, place + 1)
            for place, cell in enumerate(attributed_cells(record, attribution))
        ],
    }


def _steps(record: Record, method: str) -> dict[str, Any]:
    """What a study with `periods` adds to a result."""
    if not record.basis:
        return {}
    steps = [
        {"labels": list(step.labels)} | _result(step, one)
        for step in step_records(record)
        for one in step.attributions
        if one.name == method
    ]
    return {"basis": record.basis, "steps": steps}


def _books(record: Record, method: str | None = None) -> dict[str, float]:
    return {} if (books := books_in(record, method)) is None else {"books": books}


def _rollforward(record: Record, method: str) -> dict[str, Any]:
    if record.rollforward is None:
        return {}
    return {"rollforward": rollforward_table(record.rollforward, method).to_dict("index")}


def _rows(rows: RowSummary) -> dict[str, Any]:
    return rows.model_dump(exclude={"books", "every_row", "evidence"})


def _figures(attribution: Attribution, output: int) -> dict[str, Any]:
    before, after = attribution.before[output], attribution.after[output]
    return {
        "before": before,
        "after": after,
        "gap": after - before,
        "reference": attribution.reference[output] if attribution.reference else None,
        "residual": residual(attribution, output),
        "contributions": {row.name: row.contribution[output] for row in attribution.inputs},
        "intervals": {row.name: _ends(*interval(row, output)) for row in attribution.inputs},
    }


def _ends(low: float, high: float) -> dict[str, float | None]:
    return {"low": _finite(low), "high": _finite(high)}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
