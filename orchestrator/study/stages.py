"""Load a study's stages: their code, their identities, and what each one reads."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ...errors import RunbridgeError, StudyError, listing, suggestion
from ...store import mask
from ...workers.hybrids.arguments import Argument, Code, Split, Whole
from ...workers.identity.callables import InMemoryCode
from ...workers.identity.code import Source
from ...workers.identity.digest import digest
from ...workers.identity.file_hashes import hash_if_present
from ...workers.identity.reads import SYSTEM_FOLDERS, paths_in
from ...workers.runners.command import OUTPUT, PLACEHOLDER, Command
from ...workers.runners.forecast import Stage
from .ordering import needs_first
from .spec import FORECAST, ForecastSpec, Spec, StageSpec

_SCRIPT_SUFFIXES = frozenset(
    {".py", ".r", ".sas", ".sh", ".bash", ".pl", ".rb", ".js", ".jl", ".m", ".do", ".awk"}
    | {".sql", ".jar", ".exe", ".dll", ".lua", ".ps1"}
)


@dataclass(frozen=True)
class LoadedStage:
    stage: Stage
    identity: bytes
    identity_parts: tuple[Any, ...]
    """What `identity` is the digest of, starting with the digest of the code."""
    runs_as: str
    version: str | None
    files: dict[str, str]
    unseen: frozenset[str]
    """Folders given to its command. What that reads there cannot be told from what it writes."""


def load_stages(
    spec: Spec, folder: Path, arguments: dict[str, Argument], lasting: bool
) -> dict[str, LoadedStage]:
    """Each after the stages that it needs."""
    declared = _declared(spec, arguments)
    loaded = {}
    for name, stage in declared.items():
        try:
            loaded[name] = _load(name, stage, spec, folder, arguments, lasting)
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
        raise StudyError("`manual` and `gradient` go with no stages and no `needs`. Remove one.")
    stages: dict[str, StageSpec] = {}
    for name, stage in spec.stages.items():
        versions = filter(None, (spec.forecast.version, stage.version))
        stages[name] = stage.model_copy(update={"version": "/".join(versions) or None})
    return stages if summed else stages | {FORECAST: spec.forecast}


def _load(
    name: str,
    spec: StageSpec,
    study: Spec,
    folder: Path,
    arguments: dict[str, Argument],
    lasting: bool,
) -> LoadedStage:
    command, scripts = _command(spec.command, folder) if spec.command else (None, [])
    code = _code(spec.python, spec, folder, scripts)
    whole = spec if isinstance(spec, ForecastSpec) else None
    gradient = _code(whole.gradient, spec, folder, []) if whole and whole.gradient else None
    for function in (code, gradient):
        if (
            lasting
            and isinstance(function, InMemoryCode)
            and function.unreadable
            and not spec.version
        ):
            raise needs_version("The forecast's behaviour", function.unreadable)
    needs, upstream = _needs(_named_needs(spec, study, command), arguments, study)
    renamed = _renamed(spec.needs, arguments) if isinstance(spec.needs, dict) else {}
    parameters = {need: renamed.get(need, need) for need in (*needs, *upstream)}
    if known := not command and code.parameters():
        # Python reads a name in its normal form: the micro sign is the letter mu in a signature.
        normal = {need: normalize("NFKC", name) for need, name in parameters.items()}
        parameters |= {need: name for need, name in normal.items() if name in known.names}
    if command:
        _check_placeholders(command, list(parameters.values()))
    for function in filter(None, (code, gradient)):
        _check_parameters(function, list(parameters.values()))
    stage = Stage(
        name,
        code,
        needs,
        upstream,
        parameters,
        command,
        manual=bool(whole and whole.manual),
        gradient=gradient,
        summed=name == FORECAST or name in study.forecast.sum,
        kept=name != FORECAST,
        watched=lasting,
        timeout=spec.timeout,
        retries=spec.retries,
        cpus=spec.cpus,
        memory=int(spec.memory or 0),
    )
    files = dict(code.files) | (command.outside if command else {})
    listed = Source.read(folder, None, spec.code).files if isinstance(code, InMemoryCode) else {}
    words = command and command.identity
    parts = (code.digest, sorted(listed.items()), words, spec.version, stage.kept)
    given = [arguments[need] for need in needs]
    unseen = frozenset(_unlisted_folders(command, given, spec, folder) if command else ())
    files |= listed
    return LoadedStage(stage, digest(parts), parts, _runs_as(spec), spec.version, files, unseen)


def needs_version(what: str, reason: str) -> StudyError:
    return StudyError(
        f"{what} cannot be read from files ({reason}), so a stored value could be stale. Give a "
        "`version` and change it whenever the forecast changes, or run without a store."
    )


def _code(function: Any, spec: StageSpec, folder: Path, scripts: list[str]) -> Code:
    if callable(function):
        return InMemoryCode.of(function, vouched=spec.version is not None)
    return Source.read(folder, function, [*spec.code, *scripts])


def _command(words: list[str], folder: Path) -> tuple[Command, list[str]]:
    """The command, and the files that it names relative to the study."""
    scripts, outside = [], {}
    for place, word in enumerate(words):
        for text in paths_in(word):
            is_script = Path(text).suffix.lower() in _SCRIPT_SUFFIXES
            if not os.path.isfile(folder / text):
                if is_script and not (" " in text or "=" in text or PLACEHOLDER.search(text)):
                    scripts += [text] if place and not os.path.isabs(text) else []
            elif not os.path.isabs(text):
                scripts.append(text)
            elif is_script or place == 0:
                outside |= _with_imports(Path(text))
    return Command(tuple(words), outside), scripts


def _unlisted_folders(
    command: Command, arguments: list[Argument], spec: StageSpec, folder: Path
) -> Iterator[str]:
    wholes = [one for one in arguments if isinstance(one, Whole)]
    given = [*command.words, *(value for one in wholes for value in (*one.starts, one.after))]
    listed = [os.path.join(os.path.abspath(folder / entry), "") for entry in spec.code]
    for text in (text for word in given if isinstance(word, str) for text in paths_in(word)):
        if os.path.isabs(text) and text.strip("/") and os.path.isdir(text):
            inside = os.path.join(os.path.abspath(text), "")
            is_listed = any(one.startswith(inside) or inside.startswith(one) for one in listed)
            if not (is_listed or inside.startswith(SYSTEM_FOLDERS)):
                yield text


def _with_imports(script: Path) -> dict[str, str]:
    if script.suffix != ".py":
        return {str(script): hash_if_present(script) or ""}
    files = Source.read(script.parent, None, [script.name]).files
    return {str(script.parent / name): files[name] for name in files if not name.startswith("<")}


def _named_needs(spec: StageSpec, study: Spec, command: Command | None) -> list[str]:
    if spec.needs is not None:
        return spec.named_needs
    if command:
        return _input_placeholders(command)
    if study.stages:
        raise StudyError('Say what it reads, like needs = ["loans", "scenario.rates"].')
    return list(study.inputs)


def _renamed(needs: dict[str, list[str]], arguments: dict[str, Argument]) -> dict[str, str]:
    """The parameter that each argument or stage is passed as."""
    parameters: dict[str, str] = {}
    for parameter, names in needs.items():
        wholes = {name if name in arguments else name.rsplit(".", 1)[0] for name in names}
        if len(wholes) != 1 or wholes & parameters.keys():
            raise StudyError(
                f"In `needs`, {parameter} must be one input, one stage or parts of one table, "
                "and no other parameter may be the same."
            )
        parameters[wholes.pop()] = parameter
    return parameters


def _needs(
    names: list[str], arguments: dict[str, Argument], study: Spec
) -> tuple[dict[str, tuple[str, ...] | None], tuple[str, ...]]:
    parts = {
        f"{name}.{part}": (name, part)
        for name, argument in arguments.items()
        if isinstance(argument, Split)
        for part in argument.table.parts
    }
    needs: dict[str, tuple[str, ...] | None] = {}
    for name in names:
        if name in arguments:
            needs[name] = None
        elif name in parts:
            table, part = parts[name]
            if (earlier := needs.get(table, ())) is not None:
                needs[table] = (*earlier, part)
        elif name not in study.stages:
            advice = suggestion(name, [*arguments, *parts, *study.stages])
            raise StudyError(f"It reads {name!r}, which is no input and no stage. {advice}")
    return needs, tuple(dict.fromkeys(name for name in names if name in study.stages))


def _input_placeholders(command: Command) -> list[str]:
    return [
        name for name in command.placeholders if name != "python" and not OUTPUT.fullmatch(name)
    ]


def _check_placeholders(command: Command, given: list[str]) -> None:
    if sum(bool(OUTPUT.fullmatch(name)) for name in command.placeholders) != 1:
        raise StudyError("The command needs one {output}: the file that it writes its result to.")
    used = _input_placeholders(command)
    for name in used:
        if name not in given:
            raise StudyError(
                f"The command has {{{name}}}, which it does not receive. {suggestion(name, given)} "
                f"For the braces themselves, write {{{{{name}}}}}."
            )
    if unused := [name for name in given if name not in used]:
        raise StudyError(f"The command needs {unused[0]} and has no {{{unused[0]}}}. Add that.")


def _check_parameters(code: Code, given: list[str]) -> None:
    if (parameters := code.parameters()) is None:
        return
    for name in given:
        if name not in parameters.names and not parameters.takes_any:
            free = [known for known in parameters.names if known not in given]
            advice = suggestion(name, free) if free else "Add that parameter, or remove the input."
            raise StudyError(
                f"Inputs go by keyword, and the function has no parameter {name!r}. {advice}"
            )
    if missing := [name for name in parameters.required if name not in given]:
        raise StudyError(
            f"The function requires {listing(missing)}, which it does not receive. Make that an "
            "input (with stages, one that it `needs`), or give the parameter a default."
        )


def _runs_as(spec: StageSpec) -> str:
    if spec.command:
        return mask(shlex.join(spec.command))
    if callable(spec.python):
        return getattr(spec.python, "__qualname__", type(spec.python).__name__)
    return spec.python or "manual"
