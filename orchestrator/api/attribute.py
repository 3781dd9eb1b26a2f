"""One call from a function and two sets of arguments to an attribution."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import StudyError, listing, suggestion
from ..execution.executors import ExecutorOptions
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
    check: bool = True,
    process: str = "auto",
    **options: Any,
) -> Result:
    """Say how much of `forecast(**after) - forecast(**before)` each input explains.

    For split tables, commands, stages, periods, and labels and notes on inputs, use `Study`.

    Args:
        forecast: Called with the inputs as keyword arguments. It returns a number, or a mapping,
            Series or DataFrame of numbers, and always the same for the same inputs.
        before: Each input's value in the earlier run, by name. A value may be any object.
        after: Each input's value in the later run. An input that did not change costs no run.
        method: "auto" is exact if that fits the budget, and otherwise estimates. The others, such
            as "exact", "owen", "walk" and "surrogate", are compared in docs/methods.md.
        groups: A group's name with its inputs or further groups: `{"Models": ["pd", "lgd"]}`.
        budget: The most distinct runs to use, counting the before and after runs.
        tolerance: A sampled method stops once every 95% half-width is below this amount, or this
            share of the gap, such as "1%".
        seed: For a method that samples. The same seed gives the same result.
        order: For a walk, the inputs or groups in the order in which to switch them.
        store: A SQLite path or a PostgreSQL URL. Runs are kept there and never repeated. By
            default nothing is kept.
        version: Any text. Changing it sets the stored runs aside. A lambda, a closure or a
            notebook's function needs one to use a store.
        executor: "ray" makes runs in parallel. "inline" makes them in this process, which suits
            quick forecasts and debugging.
        workers: The most runs at once. By default, one for each CPU.
        address: A Ray cluster to join, in place of starting a private one.
        headline: Which figure to explain, if the forecast returns several: its label, "sum", or
            `{"sum": label}` for the total of the figures that have that label.
        missing: "zero" if a label that only some runs return means zero in the others.
        together: Lists of inputs that make sense only when they are switched at once.
        requires: For an input, the inputs whose after values its own after value needs.
        discrete: The inputs that a gradient method must never take part of the way.
        gradient: Takes the forecast's arguments and returns its derivatives by input, which spares
            a gradient method its finite differences.
        progress: Whether to write progress and notices to standard error.
        labels: What reports call the two runs, such as `["Q2", "Q3"]`.
        units: How reports show amounts, such as `{"prefix": "$", "suffix": "m", "scale": 1e6}`.
        check: Whether to repeat a stored run before new ones join it, in case something that
            runbridge cannot see has changed.
        process: "fresh" gives each run a process of its own, and "reused" lets runs share one.
            "auto" shares one only for quick runs, after a trial.
        **options: The method's own options, such as `points=16` for "integrated_gradients".

    Returns:
        The attribution, as a `Result`.

    Raises:
        StudyError: An argument is wrong.
        RunError: A run failed. With a store, the runs that finished are kept.
        StoreError: The store cannot be opened, read or written.

    Example:
        >>> import runbridge
        >>> def loss(balance, rate):
        ...     return balance * rate
        >>> before, after = {"balance": 1000, "rate": 0.02}, {"balance": 1200, "rate": 0.03}
        >>> result = runbridge.attribute(loss, before, after, executor="inline")
        >>> result.gap, result.contributions.to_dict()
        (16.0, {'balance': 5.0, 'rate': 11.0})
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
        "forecast": {"python": forecast, "check": check, "process": process} | settings,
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
        advice = suggestion(str(name), inputs)
        raise StudyError(f"{where} names {name!r}, which is not an input. {advice}")
