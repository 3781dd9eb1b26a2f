"""Every name that is promised for good. Lines may be added to the list, and never removed."""

import inspect
from pathlib import Path

import runbridge
from pydantic import BaseModel
from runbridge.estimators.methods import METHODS
from runbridge.orchestrator.cli import app
from runbridge.orchestrator.study import spec
from runbridge.orchestrator.study.units import Units
from runbridge.orchestrator.study.validation import options_class
from runbridge.workers.formats.tables import TableOptions
from studies import cli, run, study_file
from typer.main import get_command


def parameters(name, function):
    for one in inspect.signature(function).parameters.values():
        if one.name != "self":
            default = "" if one.default is one.empty else f"={one.default!r}"
            yield f"python {name}({one.name}{default}) {one.kind.description}"


def python_names(result):
    yield from (f"python {name}" for name in runbridge.__all__)
    yield from parameters("attribute", runbridge.attribute)
    yield from parameters("Study", runbridge.Study)
    owners = {"Study": runbridge.Study, "Result": result, "Result.runs": result.runs}
    for owner, value in owners.items():
        for name in (name for name in dir(value) if not name.startswith("_")):
            yield f"python {owner}.{name}"
            if inspect.isroutine(member := getattr(value, name)):
                yield from parameters(f"{owner}.{name}", member)
    yield from (f"python Result.table() column {name}" for name in result.table())


def flags():
    for name, command in get_command(app).commands.items():
        for one in command.params:
            yield from (f"command {name} {flag}" for flag in one.opts + one.secondary_opts)


def study_keys():
    tables: dict[str, type[BaseModel]] = {
        "top": spec.Spec,
        "forecast": spec.ForecastSpec,
        "stages": spec.StageSpec,
        "inputs": spec.InputSpec,
        "table": TableOptions,
        "booked": spec.Booked,
        "rollforward": spec.RollForwardSpec,
        "units": Units,
        "baselines": spec.Baseline,
    } | {f"methods.{name}": options_class(name) for name in METHODS}
    yield from (
        f"study {name} {key}" for name, table in tables.items() for key in table.model_fields
    )


def json_keys(path, value):
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            yield f"{path} {key}"
            yield from json_keys(f"{path} {key}", inner)


def test_the_public_surface_is_the_pinned_one(tmp_path):
    model = "def forecast(a, b): return {'x': a * b}"
    inputs = "[inputs]\na = {before = 1, after = 2, group = 'G'}\nb = {before = 1, after = 2}"
    study = study_file(tmp_path, model=model, inputs=inputs)
    printed = {"run": run(study)} | {
        name: cli(name, study, "--json") for name in ("status", "store")
    }
    result = runbridge.Study.load(study).run()["auto"]
    surface = [*python_names(result), *flags(), *study_keys()]
    surface += [key for name in printed for key in json_keys(f"json {name}", printed[name].json)]
    (tmp_path / "public_surface.txt").write_text("".join(f"{s}\n" for s in dict.fromkeys(surface)))
    pinned = Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    assert set(surface) == set(pinned), f"compare with {tmp_path}/public_surface.txt"
