"""One method's attribution, as a program or a notebook sees it."""

import os
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ...errors import StudyError
from ..audit.chains import step_records
from ..audit.record import Attribution, Record, Row, books_in
from ..files import write_file
from ..report import data
from ..report.rollforward_data import rollforward_table
from ..report.terminal import attribution_text
from . import result_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Runs:
    """Distinct runs (with stages, stage runs): made by this call, or found in the store."""

    needed: int
    executed: int
    reused: int
    books: float | None = None
    """With `rows`: the rows that the needed runs evaluate, over the mean length of the tables."""
    checked: int = 0
    """Runs that this call made a second time, as a check. No budget counts them."""


class Result:
    """One method's attribution. It comes from `attribute` or `Study.run`; do not make one.

    Figures are the headline's, in the forecast's own units and at full precision. Printing it gives
    the table, and a notebook also draws the waterfall. docs/result.md lists every member.

    Attributes:
        method: What produced the figures. For "auto", it is the method that was chosen.
        rule: The allocation rule that they follow, such as "shapley" or "owen".
        labels: The names of the two runs.
        basis: For a chain, "sum_of_steps", or "end_to_end" for first against last.
        notes: Sentences on what the method chose, and what to be wary of.
        warnings: Doubts about the study that did not stop it.
        tolerance_met: Whether the tolerance was reached. None if there was none.
        runs: How many runs were needed, and how many of those were executed or reused.

    Example:
        >>> import runbridge
        >>> result = runbridge.attribute(
        ...     lambda balance, rate: balance * rate,
        ...     before={"balance": 1000, "rate": 0.02},
        ...     after={"balance": 1200, "rate": 0.03},
        ...     executor="inline",
        ... )
        >>> result.before, result.after, result.residual, result.runs.executed
        (20.0, 36.0, 0.0, 4)
        >>> result.order_ranges.loc["rate"].to_dict()
        {'low': 10.0, 'high': 12.0}
    """

    def __init__(
        self,
        record: Record,
        attribution: Attribution,
        executed: int = 0,
        *,
        executed_by_step: Sequence[int] = (),
        checked: int = 0,
    ) -> None:
        self._record = record.model_copy(update={"attributions": [attribution]})
        self._attribution = attribution
        self.method = attribution.method
        self.rule = attribution.rule
        self.labels = record.labels
        self.basis = record.basis or "sum_of_steps"
        self._executed_by_step = executed_by_step
        self.notes = list(attribution.notes)
        self.warnings = list(record.warnings)
        self.tolerance_met = attribution.tolerance_met
        self.runs = Runs(
            attribution.runs_needed,
            executed,
            attribution.runs_needed - executed,
            books=books_in(record, attribution.name),
            checked=checked,
        )

    @property
    def steps(self) -> list["Result"]:
        """A result for each step from one period to the next. A study of two runs has one."""
        name, counts = self._attribution.name, chain(self._executed_by_step, repeat(0))
        return [
            Result(step, next(one for one in step.attributions if one.name == name), executed)
            for step, executed in zip(step_records(self._record), counts, strict=False)
        ]

    @property
    def before(self) -> float:
        """The forecast in the earlier run."""
        return self._headline.before[0]

    @property
    def after(self) -> float:
        """The forecast in the later run."""
        return self._headline.after[0]

    @property
    def gap(self) -> float:
        """`after` less `before`: what there is to explain."""
        return self.after - self.before

    @property
    def reference(self) -> float | None:
        """Where the contributions start from, if that is not `before`."""
        reference = self._headline.reference
        return reference[0] if reference else None

    @property
    def residual(self) -> float:
        """What the contributions leave unexplained of `after` less `before` (or `reference`)."""
        return data.residual(self._headline)

    @property
    def contributions(self) -> pd.Series:
        """How much of the gap each input explains. An unchanged input has exactly 0."""
        return _series(self._headline.inputs, "input", "contribution", _contribution)

    @property
    def groups(self) -> pd.Series:
        """Each group's contribution, at every depth, named by its path: "Models/Credit"."""
        return _series(self._headline.groups, "group", "contribution", _contribution)

    @property
    def standard_error(self) -> pd.Series:
        """The standard error of each input's contribution. It is 0 when nothing was sampled."""
        return _series(self._headline.inputs, "input", "standard_error", data.standard_error)

    @property
    def interval(self) -> pd.DataFrame:
        """By input, the `low` and `high` of the 95% interval; no width for an exact method."""
        return _ends({row.name: data.interval(row) for row in self._headline.inputs})

    @property
    def order_ranges(self) -> pd.DataFrame:
        """By input, the `low` and `high` that any walk could give it. Empty when not known."""
        rows = self._headline.inputs
        return _ends({row.name: row.order_range for row in rows if row.order_range})

    @property
    def interactions(self) -> pd.DataFrame:
        """Each pair's Shapley interaction index, largest first. Empty when not known."""
        return pd.DataFrame(self._headline.interactions, columns=["first", "second", "interaction"])

    @property
    def parts(self) -> pd.DataFrame:
        """For a sum of stages, contributions by input (rows) and stage (columns)."""
        parts = pd.DataFrame(self._headline.parts, index=self.contributions.index, dtype=float)
        return parts.fillna(0.0).rename_axis(columns="stage")

    def by_row(self) -> pd.DataFrame:
        """For a forecast with `rows`: each row's contributions, by key and input.

        A row adds up to its change, and a column to the input's contribution. From `sampled_rows`
        they are estimates: of a row's own walks, or else from the rows like it.
        """
        return result_rows.by_row(self._record, self._attribution)

    def by(self, column: str | Sequence[str]) -> pd.DataFrame:
        """`by_row()` summed by a column of the table, or several, such as `by("region")`.

        A row goes by after's value, or by before's if it exited. `sampled_rows` estimates these
        sums directly. Its rows add up to them only for the columns of the study's `[rows] by`.
        """
        return result_rows.by_columns(self._record, self._attribution, column)[0]

    def interval_by(self, column: str | Sequence[str]) -> pd.DataFrame:
        """The `low` and `high` of the 95% interval of each figure of `by(column)`.

        Exact methods give no width. `permutation` and `kernel` have none, and give NaN.
        """
        sums, half_widths = result_rows.by_columns(self._record, self._attribution, column)
        ends = {"low": sums - half_widths, "high": sums + half_widths}
        return pd.DataFrame({name: one.stack(future_stack=True) for name, one in ends.items()})

    def rollforward(self, *, by_driver: bool = False) -> pd.DataFrame:
        """For a study with `[rollforward]`: each line, by class and in `total`.

        The lines from `opening` to `write_offs`, which is negative, add up to `closing`. Below
        stand `recoveries` and `provision`. `by_driver` follows `remeasured` with its parts, such
        as `remeasured: lgd`.
        """
        method = self._attribution.name
        table = rollforward_table(self._record.rollforward, method if by_driver else None)
        if by_driver:
            result_rows.require_rows(self._record, self._attribution)
        return table

    def table(self) -> pd.DataFrame:
        """A row for each input and output: input, group, output, contribution, low, high."""
        return data.tidy(self._record, self._attribution)

    # These import matplotlib, Jinja or XlsxWriter, which most callers never need.

    def waterfall(self) -> "Figure":
        """From before to after, by group. The figure is not registered with pyplot."""
        from ..report.html.charts import waterfall

        return waterfall(self._record, self._headline)

    def to_html(self, path: str | os.PathLike[str]) -> Path:
        """Write the report to `path` as one page that needs no other file, and give the path."""
        from ..report.page import page

        return write_file(Path(path), page(self._record).encode())

    def to_excel(self, path: str | os.PathLike[str]) -> Path:
        """Write the report to `path` as an .xlsx workbook, and give the path."""
        from ..report.workbook import workbook

        return write_file(Path(path), workbook(self._record))

    def _repr_html_(self) -> str | None:
        from ..report.page import fragment

        # A notebook that is given None shows the repr.
        return None if self._record.outputs.headline is None else fragment(self._record)

    def __repr__(self) -> str:
        try:
            return attribution_text(self._record, shutil.get_terminal_size((100, 24)).columns)
        except StudyError as no_headline:
            return f"{self.table()!r}\n\n{no_headline}"

    @property
    def _headline(self) -> Attribution:
        data.headline_name(self._record)
        return self._attribution


def _contribution(row: Row) -> float:
    return row.contribution[0]


def _series(rows: list[Row], by: str, name: str, figure: Callable[[Row], float]) -> pd.Series:
    index = pd.Index([row.name for row in rows], name=by, dtype=str)
    return pd.Series([figure(row) for row in rows], index, dtype=float, name=name)


def _ends(ends: dict[str, tuple[float, float]]) -> pd.DataFrame:
    index = pd.Index(list(ends), name="input", dtype=str)
    return pd.DataFrame(list(ends.values()), index, columns=["low", "high"], dtype=float)
