"""Whether a split table's layout, such as the order of its rows, moves the forecast.

Mixtures have before's layout and the after table has its own, so any effect of the difference would
fall on whichever part is switched last. Giving the layout to `other` mends that, and may double the
runs. So it is done only where a pair of runs shows an effect.
"""

from dataclasses import replace

from ...store import Value
from ...workers.formats.outputs import figures_of
from ...workers.hybrids.arguments import Split
from ...workers.hybrids.split_table import OTHER
from ...workers.runs import Run
from ..study.inputs import with_table
from ..study.loaded import LoadedStudy

SAME_WITHIN = 1e-9
"""Two figures count as the same if they differ by less than this share of the largest."""


def comparisons(study: LoadedStudy) -> dict[str, list[tuple[Run, Run]]]:
    """By table, pairs of runs that differ only in its layout."""
    structure, found = study.structure, {}
    is_free = not (structure.requires or structure.together)
    for name, argument in study.forecast.arguments.items():
        if not (isinstance(argument, Split) and argument.table.has_loose_layout):
            continue
        if argument.mixture:
            continue  # the form of a placed file is in `other` already
        if structure.rows and structure.rows.table == name and structure.rows.independent:
            continue
        if any(stage.needs.get(name) for stage in study.forecast.stages.values()):
            continue  # stages that take parts of it get one order in every run
        # With the other inputs after, and before: a limit may bind on one side only.
        hybrids = {structure.changed, *[structure.changed & argument.reads] * is_free}
        hybrids -= {structure.changed} if structure.accepted else set()
        runs = {
            Run(part, hybrid & study.reads[part])
            for hybrid in hybrids
            for part in structure.parts
            if study.reads[part] & argument.reads
        }
        if runs:
            found[name] = [(run, argument.as_mixture(run)) for run in sorted(runs)]
    return found


def differ(one: Value, other: Value) -> bool:
    first, second = (figures_of(value.labels, value.numbers) for value in (one, other))
    allowed = SAME_WITHIN * max(map(abs, first.values()), default=0)
    return any(abs(first.get(c, 0) - second.get(c, 0)) > allowed for c in first | second)


def with_layout_in_other(study: LoadedStudy, name: str) -> LoadedStudy:
    split = study.forecast.arguments[name]
    assert isinstance(split, Split)
    loaded = with_table(study.arguments[name], split.table.with_layout_in_other())
    place, changed = split.positions[OTHER], {one.name: one for one in loaded.inputs}
    parts = {
        part: sorted({*places, place}) if study.reads[part] >> place & 1 else places
        for part, places in study.structure.parts.items()
    }
    inputs = [changed.get(one.name, one) for one in study.structure.inputs]
    return replace(
        study,
        structure=study.structure.model_copy(update={"inputs": inputs, "parts": parts}),
        arguments=study.arguments | {name: loaded},
        forecast=replace(
            study.forecast,
            arguments=study.forecast.arguments | {name: loaded.argument},
            continuous=study.forecast.continuous & ~(1 << place),
        ),
    )
