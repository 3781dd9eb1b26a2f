"""One call from a function and two sets of arguments to an attribution."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import StudyError, listing, suggestion
from ..execution.running import ExecutorOptions
from ..study.spec import MOST_GROUP_DEPTH
from .result import Result
from .study import Definition, Location


def attribute(
    forecast: Callable[..., Any],
    before: Mapping[str, Any],
    after: Mapping[str, Any],
    method: str = "auto",
    *,
    groups: Mapping[str, Any] | None = None,
    budget: int | None = None,
    tolerance: float | str | None = None,
    seed: int = 0,
    order: Sequence[str] | None = None,
    store: Location | None = None,
    version: str | None = None,
    executor: str = "ray",
    workers: int | None = None,
    address: str | None = None,
    headline: str | Mapping[str, str] | None = None,
    missing: str = "error",
    together: Sequence[Sequence[str]] = (),
    requires: Mapping[str, Sequence[str]] | None = None,
    discrete: Iterable[str] = (),
    gradient: Callable[..., Any] | None = None,
    progress: bool = True,
    labels: Sequence[str] | None = None,
    units: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    """Say how much of `forecast(**after) - forecast(**before)` each input explains.

    `groups` maps a group's name to its inputs, or to further groups. `budget` is the most distinct
    runs to use, the two endpoints included. A sampled method stops once every 95% half-width is
    below `tolerance`, an amount or a share of the gap such as "1%". With no `store`, nothing is
    kept. `labels` names the two runs, such as ["Q2", "Q3"], and `units` says how reports show
    amounts, such as {"prefix": "$", "suffix": "m", "scale": 1e6}. Other `options` go to the method.
    The rest means what it does in a study file. For split tables, commands, stages, and labels
    and notes on inputs, use `Study`.
    """
    _check_sides(before, after)
    if not isinstance(method, str):
        raise StudyError("`method` is the name of one method. For several at once, use `Study`.")
    paths = _group_paths(groups or {}, before)
    discrete = [discrete] if isinstance(discrete, str) else list(discrete or ())
    for name in discrete:
        _check_known(name, before, "`discrete`")
    inputs = {
        name: {
            "before": {"value": before[name]},
            "after": {"value": after[name]},
            "group": paths.get(name),
            "discrete": name in discrete,
        }
        for name in before
    }
    settings = {"version": version, "headline": headline, "gradient": gradient, "missing": missing}
    fields = {
        "forecast": {"python": forecast} | settings,
        "inputs": inputs,
        "methods": {method: options | ({} if order is None else {"order": order})},
        "together": together,
        "requires": requires or {},
    }
    if isinstance(labels, str | Mapping | set):
        raise StudyError('`labels` names the two runs, like ["Q2", "Q3"]. `Study` labels inputs.')
    shown = {"labels": labels, "units": units}
    fields |= {name: given for name, given in shown.items() if given is not None}
    definition = Definition.of(fields, Path.cwd())
    methods = definition.methods(budget=budget, tolerance=tolerance, seed=seed)
    where = ExecutorOptions(executor, workers, address)
    return definition.run(methods, store, where, progress, needs_headline=False).results()[method]


def _check_sides(before: Any, after: Any) -> None:
    if not (isinstance(before, Mapping) and isinstance(after, Mapping)):
        raise StudyError('Give `before` and `after` as dicts of inputs, like {"growth": 0.02}.')
    for side, own, other in (("before", before, after), ("after", after, before)):
        if lacking := [name for name in other if name not in own]:
            raise StudyError(f"`{side}` has no {listing(lacking)}. Give every input on both sides.")


def _group_paths(groups: Any, inputs: Mapping[str, Any]) -> dict[str, list[str]]:
    if not isinstance(groups, Mapping):
        raise StudyError('Give `groups` as a dict, like {"Models": ["pd", "lgd"]}.')
    paths: dict[str, list[str]] = {}
    for name, path in _members(groups, []):
        _check_known(name, inputs, f"The group {'/'.join(path)}")
        if name in paths:
            places = f"{'/'.join(paths[name])} and {'/'.join(path)}"
            raise StudyError(f"{name} is listed under both {places}. Keep it in one group.")
        paths[name] = path
    return paths


def _members(node: Any, path: list[str]) -> Iterator[tuple[Any, list[str]]]:
    if len(path) > MOST_GROUP_DEPTH:
        raise StudyError(f"The groups nest more than {MOST_GROUP_DEPTH} deep. Flatten them.")
    if isinstance(node, Mapping):
        for name, inner in node.items():
            yield from _members(inner, [*path, str(name)])
    elif isinstance(node, Iterable) and not isinstance(node, str):
        for inner in node:
            yield from _members(inner, path)
    else:
        yield node, path


def _check_known(name: Any, inputs: Mapping[str, Any], where: str) -> None:
    if name not in inputs:
        raise StudyError(f"{where} names {name!r}, no input. {suggestion(str(name), inputs)}")
