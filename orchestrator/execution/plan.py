"""What a study still needs, and how long that should take. Nothing is evaluated."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from ...estimators.methods import METHODS
from ...workers.runs import Run
from .fingerprint import changes_since_last_run, seconds_a_run
from .session import Session


@dataclass(frozen=True)
class Need:
    needed: int
    stored: int
    left: int
    may_follow: int
    """Runs that an adaptive method's later rounds may add."""
    seconds_left: float | None
    """Of computing time, for the runs left and those that may follow; None if none was timed."""


@dataclass(frozen=True)
class OneBox:
    """What the study would cost if its stages were a single forecast."""

    method: str
    runs: int
    seconds: float | None


@dataclass(frozen=True)
class Plan:
    study: str
    store: str
    changed: list[str]
    unchanged: list[str]
    runs: Need
    methods: dict[str, Need]
    stages: dict[str, Need]
    one_box: list[OneBox]
    changes: list[str]
    """Why values from the study's last run no longer apply."""


def make_plan(session: Session) -> Plan:
    session.replay()
    planner, study = session.planner, session.study
    seconds = {stage: seconds_a_run(session, stage) for stage in study.stages}

    needed, later = session.needed_by(None), planner.may_follow()
    to_run = _left(session, needed)

    def need(runs: Mapping[bytes, Run], may_follow: Counter[str]) -> Need:
        left = Counter(run.stage for key, run in runs.items() if key in to_run)
        times = [(count, seconds[stage]) for stage, count in (left + may_follow).items()]
        known = [count * each for count, each in times if each is not None]
        total = sum(known) if len(known) == len(times) else None
        return Need(len(runs), len(runs) - left.total(), left.total(), may_follow.total(), total)

    is_staged = len(study.stages) > 1
    inputs = study.structure.inputs
    return Plan(
        study=study.spec.name,
        store=session.store.location,
        changed=[one.name for one in inputs if one.changed],
        unchanged=[one.name for one in inputs if not one.changed and not one.is_remainder],
        runs=need(needed, later),
        methods={
            method: need(session.needed_by(method), planner.may_follow(method))
            for method in planner.lineups
        },
        stages={
            stage: need(
                {key: run for key, run in needed.items() if run.stage == stage},
                Counter({stage: later[stage]}),
            )
            for stage in (study.stages if is_staged else ())
        },
        one_box=_one_box(session, list(seconds.values())) if is_staged else [],
        changes=changes_since_last_run(session),
    )


def _left(session: Session, runs: Mapping[bytes, Run]) -> dict[bytes, Run]:
    """The runs with no value, and those whose lost results they need."""
    left = {key: run for key, run in runs.items() if key not in session.values}
    unvisited, kept = list(left.values()), set()
    while unvisited:
        for key, earlier in session.keys.upstream(unvisited.pop()):
            if key in left or key in kept or session.has_result(key):
                kept.add(key)
            else:
                left[key] = earlier
                unvisited.append(earlier)
    return left


def _one_box(session: Session, seconds: list[float | None]) -> list[OneBox]:
    each = None if None in seconds else sum(filter(None, seconds))
    costs = []
    for method, lineup in session.planner.lineups.items():
        if runs := METHODS[method].exact_runs(lineup.game):
            costs.append(
                OneBox("exact" if method == "auto" else method, runs, each and runs * each)
            )
    return costs
