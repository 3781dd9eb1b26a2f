"""Read a study file, and say what is wrong with a study in the words of its author."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

from pydantic import BaseModel, ValidationError, create_model
from pydantic_core import ErrorDetails

from ...errors import StudyError, suggestion
from ...estimators.methods import METHODS
from ...estimators.options import MethodOptions
from ...store import mask
from ...workers.formats.command_output import decoded
from .spec import WithBaselines

MOST_BYTES = 10 * 2**20
MOST_DEPTH = 100
Model = TypeVar("Model", bound=BaseModel)


def read_study_file(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise StudyError(
                f"{path} is over {MOST_BYTES >> 20} MB, which is too large for a study file. "
                "Keep large values in tables or files of their own."
            )
        text = decoded(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise StudyError(
            f"{path} cannot be read: {error.strerror}. Give the path of a study file, or start "
            "one with `runbridge init`."
        ) from None
    try:
        fields = tomllib.loads(text)
    except ValueError as error:
        raise StudyError(f"{path} is not valid TOML: {error}.{_hint(text, error)}") from None
    except RecursionError:
        fields = None
    if fields is None or _is_too_deep(fields):
        raise StudyError(f"{path} nests more than {MOST_DEPTH} deep. Flatten its values.")
    return fields


def validated(model: type[Model], given: Any, place: tuple[str, ...] = ()) -> Model:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        # A misspelt key is also reported as missing; the misspelling says more.
        errors = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        problems = dict.fromkeys(_problem(model, found, place) for found in errors[:5])
        raise StudyError("\n".join(problems)) from None


def method_options(name: str, given: Mapping[str, Any]) -> MethodOptions:
    return validated(options_class(name), dict(given), ("methods", name))


def options_class(name: str) -> type[MethodOptions]:
    if name not in METHODS:
        advice = suggestion("exact" if name.lower() in ("shap", "shapley") else name, METHODS)
        raise StudyError(f"There is no method {name!r}. {advice}")
    method = METHODS[name]
    if method.takes_baselines:  # These name tables and files, which estimators know nothing of.
        both = create_model(method.options.__name__, __base__=(WithBaselines, method.options))
        return cast(type[MethodOptions], both)
    return method.options


def _hint(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.splitlines()[int(place[1]) - 1 :][:1] if place else []
    if line and "\\" in line[0]:
        return " Write paths with forward slashes, or in 'single quotes'."
    if line and re.search("[“”‘’]", line[0]):
        return ' Replace the curly quotes with straight ones (").'
    return " Correct that line: text goes in quotes, and numbers have a point and no % or commas."


def _is_too_deep(fields: dict[str, Any]) -> bool:
    level: list[Any] = [fields]
    for _ in range(MOST_DEPTH):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    return bool(level)


def _problem(model: type[BaseModel], error: ErrorDetails, above: tuple[str, ...]) -> str:
    path = _path(model, error["loc"])
    *parents, key = [*above, *(str(step) for step, _ in path if step != "options")] or ["study"]
    inside = f" in [{'.'.join(parents)}]" if parents else ""
    if error["type"] == "extra_forbidden":
        return f"Unknown key {key!r}{inside}. {suggestion(key, path[-1][1])}"
    if error["type"] == "missing":
        return f"{key!r} is missing{inside}. Add it."
    place = ".".join([*parents, key])
    if error["type"] == "value_error":
        return f"{place}: {error['msg'].removeprefix('Value error, ').rstrip('.')}.".replace(
            "?.", "?"
        )
    expected = error["msg"].replace("Input should", "should").replace("a valid ", "a ")
    expected = expected.replace("a integer", "a whole number")
    expected = re.sub(r"dictionary( or instance of \w+)?", "table of settings", expected)
    expected = re.sub("String should match pattern.*", "should be one line of text", expected)
    quoted = isinstance(error["input"], str) and re.fullmatch(
        r"-?[\d.]+|true|false", error["input"]
    )
    advice = "Remove the quotes" if quoted and error["type"].endswith("_type") else "Correct it"
    if parents == ["requires"] and isinstance(error["input"], dict):
        advice = 'Quote a name that has a dot, like "loans.new"'
    return f"{place}: {expected}, not {mask(repr(error['input']))[:60]}. {advice}."


def _path(model: Any, location: tuple[int | str, ...]) -> list[tuple[int | str, list[str]]]:
    """Each step to an error, with the keys that were allowed there, and without the steps by
    which pydantic names the members of a union."""
    steps: list[tuple[int | str, list[str]]] = []
    for step in location:
        kinds = list(_kinds(model))
        fields = next((kind.model_fields for kind in kinds if hasattr(kind, "model_fields")), None)
        if getattr(model, "__origin__", None) in (dict, list):
            model, allowed = get_args(model)[-1], []
        elif fields is not None:
            model, allowed = fields[step].annotation if step in fields else None, list(fields)
        else:
            break
        steps.append((step, allowed))
    return steps


def _kinds(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _kinds(argument)
