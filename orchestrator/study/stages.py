"""Load a study's stages: their code, their identities, and what each one reads."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ...errors import RunbridgeError, StudyError, listing, suggestion
from ...store import mask
from ...workers.hybrids.arguments import Argument, Split, Whole
from ...workers.identity.callables import InMemoryCode
from ...workers.identity.digest import digest
from ...workers.identity.source.code import Source
from ...workers.runners.forecast import Stage
from ...workers.runners.kinds.python import PythonRunner
from ...workers.runners.kinds.registry import RUNNERS
from ...workers.runners.kinds.runner import Declared, Runner
from .ordering import needs_first
from .programs.places import Places
from .spec import FOR_EVERY_STAGE, FORECAST, ForecastSpec, Spec, StageSpec


@dataclass(frozen=True)
class LoadedStage:
    stage: Stage
    identity: bytes
    identity_parts: tuple[Any, ...]
    """What `identity` is the digest of, starting with the digest of the code."""
    runs_as: str
    version: str | None
    files: dict[str, str]


def load_stages(
    spec: Spec, folder: Path, arguments: dict[str, Argument], lasting: bool, places: Places
) -> dict[str, LoadedStage]:
    """Load the stages, each after those that it needs."""
    declared = _declared(spec, arguments)
    loaded = {}
    for name, stage in declared.items():
        try:
            loaded[name] = _load(name, stage, spec, folder, arguments, lasting, places)
        except RunbridgeError as error:
            where = "[forecast]" if name == FORECAST else f"Stage {name}"
            raise StudyError(f"{where}: {error}") from None
    needs = {name: one.stage.upstream for name, one in loaded.items()}
    order = needs_first(needs, "needs", "The stages form a cycle: {}. Remove one of those needs.")
    used = set(spec.forecast.sum or [FORECAST])
    for name in reversed(order):
        used.update(needs[name] if name in used else ())
    if unused := [name for name in order if name not in used]:
        raise StudyError(
            f"The forecast does not use the stage {listing(unused)}. Add it to `sum` or to a "
            "stage's `needs`, or remove it."
        )
    for name in {name for upstream in needs.values() for name in upstream}:
        loaded[name] = replace(loaded[name], stage=replace(loaded[name].stage, is_read=True))
    return {name: loaded[name] for name in order}


def _declared(spec: Spec, arguments: dict[str, Argument]) -> dict[str, StageSpec]:
    summed = spec.forecast.sum
    for name in spec.stages:
        if name in arguments or name == FORECAST or not name.isidentifier():
            raise StudyError(
                f"A stage cannot be called {name!r}. Give it a name of letters, digits and _ "
                f"that is neither an input's nor {FORECAST!r}."
            )
    for place, name in enumerate(summed):
        if name not in spec.stages:
            raise StudyError(f"`sum` names {name!r}, no stage. {suggestion(name, spec.stages)}")
        if name in summed[:place]:
            raise StudyError(f"`sum` names {name!r} twice. Remove one.")
    if (spec.stages or spec.forecast.needs) and (spec.forecast.manual or spec.forecast.gradient):
        raise StudyError("`manual` and `gradient` cannot have stages or `needs`. Remove one.")
    stages: dict[str, StageSpec] = {}
    for name, stage in spec.stages.items():
        versions = filter(None, (spec.forecast.version, stage.version))
        unset = set(FOR_EVERY_STAGE) - stage.model_fields_set
        inherited = {setting: getattr(spec.forecast, setting) for setting in unset}
        stages[name] = stage.model_copy(update=inherited | {"version": "/".join(versions) or None})
    return stages if summed else stages | {FORECAST: spec.forecast}


def _load(
    name: str,
    spec: StageSpec,
    study: Spec,
    folder: Path,
    arguments: dict[str, Argument],
    lasting: bool,
    places: Places,
) -> LoadedStage:
    kind, setting = spec.kind
    output, placed = places.outputs.get(name), places.vacated(folder, arguments)
    declared = Declared(folder, spec.code, spec.version is not None, placed, bool(output))
    runner = RUNNERS[kind].of(setting, declared)
    whole = spec if isinstance(spec, ForecastSpec) else None
    gradient = PythonRunner.of(whole.gradient, declared) if whole and whole.gradient else None
    runners = [one for one in (runner, gradient) if one]
    for code in (one.code for one in runners):
        if lasting and isinstance(code, InMemoryCode) and code.unreadable and not spec.version:
            raise needs_version("The forecast's behaviour", code.unreadable)
    needs, upstream = _needs(_named_needs(spec, study, runner), arguments, study)
    renamed = _renamed(spec.needs, arguments) if isinstance(spec.needs, dict) else {}
    parameters = {need: renamed.get(need, need) for need in (*needs, *upstream)}
    if known := runner.code.parameters():
        # Python reads a name in its normal form: the micro sign is the letter mu in a signature.
        normal = {need: normalize("NFKC", name) for need, name in parameters.items()}
        parameters |= {need: name for need, name in normal.items() if name in known.names}
    own_places = places.of_stage(name, parameters)
    for one in runners:
        one.check_parameters(
            [p for p in parameters.values() if p not in own_places or one.takes(p)]
        )
    is_in_memory = isinstance(runner.code, InMemoryCode)
    stage = Stage(
        name,
        runner,
        needs,
        upstream,
        parameters,
        manual=bool(whole and whole.manual),
        gradient=gradient,
        summed=name == FORECAST or name in study.forecast.sum,
        kept=name != FORECAST,
        lasting=lasting,
        listed=Source.read(folder, None, spec.code, placed) if is_in_memory and spec.code else None,
        check=spec.check,
        process=spec.process,
        timeout=spec.timeout,
        retries=spec.retries,
        cpus=spec.cpus,
        memory=int(spec.memory or 0),
        places=own_places,
        output=output,
    )
    listed = stage.listed.files if stage.listed else {}
    parts = (runner.code.digest, sorted(listed.items()), runner.identity, spec.version, stage.kept)
    if own_places or output:
        parts += (sorted(own_places.items()), output, stage.summed)
    files = runner.files | listed
    return LoadedStage(stage, digest(parts), parts, mask(runner.runs_as), spec.version, files)


def needs_version(what: str, reason: str) -> StudyError:
    return StudyError(
        f"{what} cannot be read from files ({reason}), so a stored value could be stale. Give a "
        "`version` and change it whenever the forecast changes, or run without a store."
    )


def _named_needs(spec: StageSpec, study: Spec, runner: Runner) -> list[str]:
    if spec.needs is not None:
        return spec.named_needs
    if runner.inputs_named is not None:
        return [*runner.inputs_named, *(name for name, one in study.inputs.items() if one.place)]
    if study.stages:
        raise StudyError('Say what it reads, like needs = ["loans", "scenario.rates"].')
    return list(study.inputs)


def _renamed(needs: dict[str, list[str]], arguments: dict[str, Argument]) -> dict[str, str]:
    """The parameter that each argument or stage is passed as."""
    parameters: dict[str, str] = {}
    for parameter, names in needs.items():
        wholes = {whole_of(name, arguments) for name in names}
        if len(wholes) != 1 or wholes & parameters.keys():
            raise StudyError(
                f"In `needs`, {parameter} must be one input, one stage or parts of one table, "
                "and no other parameter may be the same."
            )
        parameters[wholes.pop()] = parameter
    return parameters


def whole_of(name: str, known: Collection[str]) -> str:
    """The input that a name is a part of. A key of a settings file has dots of its own."""
    return max((one for one in known if f"{name}.".startswith(f"{one}.")), key=len, default=name)


def _needs(
    names: list[str], arguments: dict[str, Argument], study: Spec
) -> tuple[dict[str, tuple[str, ...] | None], tuple[str, ...]]:
    parts = {
        f"{name}.{part}": (name, part)
        for name, argument in arguments.items()
        if not isinstance(argument, Whole)
        for part in argument.positions
    }
    needs: dict[str, tuple[str, ...] | None] = {}
    for name in names:
        if name in arguments:
            needs[name] = None
        elif name in parts:
            table, part = parts[name]
            if isinstance(split := arguments[table], Split) and split.mixture:
                raise StudyError(
                    f"It needs {name}, and {table} is placed with all its columns. Name {table}."
                )
            if (earlier := needs.get(table, ())) is not None:
                needs[table] = (*earlier, part)
        elif name not in study.stages:
            advice = suggestion(name, [*arguments, *parts, *study.stages])
            raise StudyError(f"It reads {name!r}, which is neither an input nor a stage. {advice}")
    return needs, tuple(dict.fromkeys(name for name in names if name in study.stages))
