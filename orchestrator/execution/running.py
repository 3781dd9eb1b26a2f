"""Run a study from start to finish: the endpoints first, then round after round."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ...errors import RunError, StudyError, listing, suggestion
from ...workers.executors.inline import Inline
from ...workers.formats.outputs import cell_name
from ...workers.runs import Executor, Run
from ..planning.columns import CHOOSE_HEADLINE
from .checking.stage_conditions import StageConditions
from .driver import Driver
from .fingerprint import changes_since_last_run, remember, seconds_a_run
from .layout_runs import layout_runs, settle_layouts, warn_of_untested_layouts
from .progress import Progress
from .session import Session
from .travelling import MOST_NAMED_BYTES, likely_files, needed_files

EXECUTORS = ("ray", "inline")
TIE_OUT_SHARE = 1e-6


@dataclass(frozen=True)
class ExecutorOptions:
    """Where runs are evaluated. None of it affects a value."""

    executor: str = "ray"
    workers: int | None = None
    address: str | None = None
    dashboard: bool = False

    def __post_init__(self) -> None:
        if self.executor not in EXECUTORS:
            advice = suggestion(str(self.executor), EXECUTORS)
            raise StudyError(f"There is no executor {self.executor!r}. {advice}")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise StudyError(f"There cannot be {self.workers!r} workers. Give 1 or more.")
        if self.executor == "inline" and (self.address or self.dashboard):
            raise StudyError("The inline executor has no cluster or dashboard. Use ray for those.")
        if (self.address or "").startswith(("http://", "https://")):
            raise StudyError(
                "That address is a cluster's Jobs API. Use `runbridge submit` with it, or on one "
                "of the cluster's nodes give the head's HOST:6379."
            )


def executor_for(session: Session, where: ExecutorOptions, progress: Progress) -> Executor:
    progress.run_seconds = seconds_a_run(session, list(session.study.stages)[-1])
    if where.executor == "inline":
        return Inline(session.study.forecast, session.study.places)
    from ...workers.executors.pool import Pool

    def travelling() -> set[Path]:
        return needed_files(session) | likely_files(session, MOST_NAMED_BYTES, progress.notify)

    return Pool(
        session.study.forecast,
        session.study.places,
        travelling=travelling,
        address=where.address,
        workers=where.workers,
        dashboard=where.dashboard,
        notify=progress.notify,
    )


def run_study(
    session: Session, where: ExecutorOptions, progress: Progress, needs_headline: bool
) -> tuple[set[bytes], int]:
    """Finish every method. Gives the keys of the runs made for that, and the count of checks."""
    planner, store, name = session.planner, session.store, session.study.spec.name
    if changes := changes_since_last_run(session):
        progress.notify(f"Since this study last ran, {'; '.join(changes)}.")
    remember(session)
    store.announce(name, "starting")
    lacking = session.replay()
    if any(stage.manual for stage in session.study.forecast.stages.values()):
        _check_endpoints(session, needs_headline)
        _refuse_outstanding(lacking)
    _mark_results_used(session)
    checks = session.study.spec.forecast.check
    driver = Driver(session, lambda: executor_for(session, where, progress), progress)
    with closing(driver):
        planner.tell(driver.obtain(planner.wanted(endpoints_only=True)))
        _check_endpoints(session, needs_headline)
        compared = driver.obtain(layout_runs(session)) if lacking and checks else {}
        is_replanned = settle_layouts(session)
        while not (is_replanned or planner.is_done):
            planner.tell(driver.obtain(planner.wanted()))
        driver.obtain({})  # no run: this shows the uncertainty that the last round left
    executed, checked = driver.executed, driver.checked
    if is_replanned:
        more, more_checked = run_study(session, where, progress, needs_headline)
        executed, checked = executed | more, checked + more_checked
    if compared:  # they are checks, unless a method asked for them too
        asked = executed.intersection(session.needed_by(None))
        executed, checked = asked, checked + len(executed) - len(asked)
    warn_of_untested_layouts(session)
    _check_endpoints(session, needs_headline)  # accepted figures have no labels to check earlier
    if not executed:
        _warn_of_doubts(session)
    _mark_results_used(session)
    remember(session)  # now with any undeclared files
    return executed, checked


def _warn_of_doubts(session: Session) -> None:
    for name, stage in session.study.forecast.stages.items():
        for doubt in StageConditions(session, name).doubts() if stage.check else ():
            session.study.warn(doubt)


def _mark_results_used(session: Session) -> None:
    digests = {value.artifact for value in session.values.values() if value.artifact}
    session.store.use_artifacts(session.study.spec.name, digests)


def _refuse_outstanding(lacking: Mapping[bytes, Run]) -> None:
    if lacking:
        raise RunError(
            f"{len(lacking):,} of this manual forecast's runs are outstanding. Write them to a run "
            "sheet with `runbridge export`, fill it in, and read it with `runbridge import`."
        )


def _check_endpoints(session: Session, needs_headline: bool) -> None:
    if session.planner.columns is None:
        return
    outputs, booked = session.planner.columns.outputs(), session.study.spec.booked
    if outputs.headline is None and (needs_headline or booked.model_fields_set):
        labels = listing(repr(cell_name(cell)) for cell in outputs.cells)
        raise StudyError(
            f"The forecast returns several figures ({labels}). {CHOOSE_HEADLINE} That goes in "
            "[forecast], and repeats no run."
        )
    session.planner.columns.check_sum(session.study.warn)
    figures = zip(("before", "after"), (booked.before, booked.after), strict=True)
    ends = session.planner.ends()[:, 0]
    allowed = TIE_OUT_SHARE * abs(ends).max() if booked.tolerance is None else booked.tolerance
    for (side, figure), found in zip(figures, ends, strict=True):
        if figure is not None and abs(found - figure) > allowed:
            raise RunError(
                f"The {side} run gives {found:,.15g} and the booked figure is {figure:,.15g}: they "
                f"differ by {found - figure:,.6g}, where {allowed:,.6g} is allowed. The study does "
                "not reproduce the booked run, so no hybrid was started. Look for an input that it "
                "leaves out, or raise `tolerance` in [booked]."
            )
