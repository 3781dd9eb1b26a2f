"""Say which runs failed, what they have in common, and what to do."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import and_, or_
from typing import Any

from ...errors import counted, listing
from ...estimators.game import members
from ...store import Failure
from ...workers.runs import Run
from .session import Session

LOG_LINES = 15


def hybrid_of(run: Run, inputs: Sequence[str]) -> dict[str, Any]:
    """A run's inputs by name, for people and programs that know nothing of positions."""
    hybrid: dict[str, Any] = {"switched": [inputs[place] for place in members(run.switched)]}
    extra = {
        "between": {inputs[place]: fraction for place, fraction in run.between},
        "baseline": run.baseline,
        "gradient": run.gradient,
        "rows": run.rows and {"name": run.rows.name, "count": run.rows.count},
    }
    return hybrid | {name: value for name, value in extra.items() if value}


def failure_report(session: Session, failures: list[tuple[Run, Failure]], unmade: int) -> str:
    run, failure = min(failures, key=lambda pair: _simplest(pair[0]))
    lines = [f"{counted(len(failures), 'run')} failed, so there is no attribution."]
    if unmade:
        lines.append(f"Nearly every run was failing, so {unmade:,} more were not started.")
    if ends := _endpoints(session, [run for run, _ in failures]):
        lines.append(f"The {ends} failed, so no hybrid was started.")
    elif all(run.rows for run, _ in failures):
        lines.append("With `independent`, the forecast must take any few of its table's rows.")
    else:
        lines += _in_common(session, [run for run, _ in failures])
    tries = f", tried {failure.attempts} times" if failure.attempts > 1 else ""
    lines += [f"The run of {_subject(session, run)}{tries}:", _indented(failure.error)]
    if log := failure.log.strip().splitlines()[-LOG_LINES:]:
        lines += ["The end of its log:", _indented("\n".join(log))]
    kinds = Counter(one.error.strip().splitlines()[-1][:100] for _, one in failures if one.error)
    if len(kinds) > 1:
        common = (f"{error} ({times:,})" for error, times in kinds.most_common(3))
        lines += ["The commonest errors:", _indented("\n".join(common))]
    if all(one.between for one, _ in failures):
        lines.append(
            "These runs hold inputs part of the way, as floats. Mark an input that must stay a "
            "whole number `discrete = true`, and use the method `mixed`."
        )
    kept = " Finished runs are kept, and the failed ones will be retried." * session.store.lasting
    return "\n".join([*lines, f"Correct the cause, then run the study again.{kept}"])


def _simplest(run: Run) -> tuple[Any, ...]:
    return run.switched.bit_count(), run[:-1], run.rows.name if run.rows else ""


def _subject(session: Session, run: Run) -> str:
    forecast = session.study.forecast
    text = forecast.describe(run)
    return text if run.gradient or len(forecast.stages) > 1 else f"the forecast with {text}"


def _endpoints(session: Session, runs: list[Run]) -> str:
    def is_after(run: Run) -> bool:
        return run.switched == session.study.reads[run.stage] & session.study.structure.changed

    if any(run.between or run.baseline or run.gradient for run in runs):
        return ""
    sides = {"after" if run.switched else "before" for run in runs}
    if not all(not run.switched or is_after(run) for run in runs) or session.planner.columns:
        return ""
    return f"{' and '.join(sorted(sides, reverse=True))} run{'s' * (len(sides) > 1)}"


def _in_common(session: Session, runs: list[Run]) -> list[str]:
    names, lines = session.study.forecast.inputs, []
    for stage in dict.fromkeys(run.stage for run in runs):
        failed = [run for run in runs if run.stage == stage]
        moved = (run.switched | sum(1 << place for place, _ in run.between) for run in failed)
        read = session.study.reads[stage] & session.study.structure.changed
        sides = {
            "after": reduce(and_, (run.switched for run in failed)),
            "before": read & ~reduce(or_, moved),
        }
        shared = [
            f"the {side} value of {listing((names[place] for place in members(inputs)), 20)}"
            for side, inputs in sides.items()
            if inputs
        ]
        which = f"Every failed run of {stage}" if len(session.study.stages) > 1 else "Every one"
        if not shared:
            lines.append("They have no input's value in common.")
            continue
        lines.append(f"{which} has {' and '.join(shared)}.")
        alike = (
            run.switched & (sides["after"] | sides["before"]) == sides["after"]
            for key, run in session.needed.items()
            if run.stage == stage and key in session.values and not run.between
        )
        if any(alike):
            lines[-1] += " So have some runs that succeeded."
        elif len(shared) == 2:
            lines.append("If those values cannot be mixed, say so with `together` or `requires`.")
    return list(dict.fromkeys(lines))


def _indented(text: str) -> str:
    return textwrap.indent(text, "    ")
