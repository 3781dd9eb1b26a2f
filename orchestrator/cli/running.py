"""`runbridge run`."""

from typing import Annotated

from typer import Option

from . import common
from .common import (
    HERE,
    Budget,
    Executor,
    Json,
    Methods,
    Seed,
    StoreLocation,
    StudyFile,
    Tolerance,
    Workers,
)
from .reporting import write_beside


def run(
    study: StudyFile = HERE,
    method: Methods = None,
    budget: Budget = None,
    tolerance: Tolerance = None,
    seed: Seed = None,
    store: StoreLocation = None,
    address: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Join this Ray cluster, from one of its nodes."),
    ] = None,
    workers: Workers = None,
    executor: Executor = "ray",
    dashboard: Annotated[bool, Option("--dashboard", help="Start the Ray dashboard too.")] = False,
    report: Annotated[bool, Option(help="Write the report beside the study.")] = True,
    json: Json = False,
) -> None:
    """Run a study, or resume it."""
    from ..execution.executors import ExecutorOptions

    where = ExecutorOptions(executor, workers, address, dashboard)
    definition = common.read_study(study)
    methods = definition.methods(method, **common.overrides(budget, tolerance, seed))
    completed = definition.run(methods, store, where)
    common.print_result(completed.record, completed.executed, completed.checked, json)
    if report:
        write_beside(definition, completed.record)
