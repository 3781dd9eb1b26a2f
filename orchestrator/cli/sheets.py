"""`runbridge export` and `runbridge import`, for a forecast that cannot be called."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...errors import counted
from . import common
from .common import HERE, Budget, Methods, Seed, StoreLocation, StudyFile, Tolerance

Sheet = Annotated[Path, Argument(metavar="SHEET", help="The run sheet: a .csv or .xlsx file.")]
RUN_SHEET = Path("runs.csv")


def export(
    study: StudyFile = HERE,
    sheet: Sheet = RUN_SHEET,
    inputs: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write each run's input files here.")
    ] = None,
    method: Methods = None,
    budget: Budget = None,
    tolerance: Tolerance = None,
    seed: Seed = None,
    store: StoreLocation = None,
) -> None:
    """Write a manual forecast's outstanding runs to a run sheet."""
    from ..execution.run_sheet import export_sheet

    study, sheet = _study_and_sheet(study, sheet)
    definition = common.read_study(study)
    methods = definition.methods(method, **common.overrides(budget, tolerance, seed))
    with definition.chain(methods, store, common.notify, read_only=True) as chain:
        count = export_sheet(chain, sheet, inputs)
        later = sum(session.planner.may_follow().total() for session in chain.sessions)
        more = "\nMore rounds may follow." * bool(later)
    if count:
        print(f"Wrote {counted(count, 'run')} to {sheet}. Fill in the values, then:")
        print(f"runbridge import {study} {sheet}{more}")
    else:
        print(f"No run is outstanding, so nothing was written. Next: runbridge run {study}")


def import_(
    study: StudyFile = HERE,
    sheet: Sheet = RUN_SHEET,
    decimal: Annotated[
        str | None, Option(metavar=".|,", help="The decimal mark, where the sheet leaves it open.")
    ] = None,
    worksheet: Annotated[
        str | None, Option("--sheet", metavar="NAME", help="Which sheet of a workbook.")
    ] = None,
    method: Methods = None,
    budget: Budget = None,
    tolerance: Tolerance = None,
    seed: Seed = None,
    store: StoreLocation = None,
) -> None:
    """Record a run sheet's values, whole or in part."""
    from ...workers.formats.tables import TableOptions
    from ..execution.run_sheet import import_sheet
    from ..study.validation import validated

    options = validated(TableOptions, {"decimal": decimal, "sheet": worksheet})
    study, sheet = _study_and_sheet(study, sheet)
    definition = common.read_study(study)
    methods = definition.methods(method, **common.overrides(budget, tolerance, seed))
    with definition.chain(methods, store, common.notify) as chain:
        new, left = import_sheet(chain, sheet, options)
    following = "export" if left else "run"
    print(f"Imported {counted(new, 'new value')}, which leaves {counted(left, 'run')} outstanding.")
    print(f"Next: runbridge {following} {study}")


def _study_and_sheet(first: Path, second: Path) -> tuple[Path, Path]:
    """Tell the study from the sheet, since the user may leave out either argument."""
    is_sheet = first.suffix.lower() in (".csv", ".xlsx") and second == RUN_SHEET
    return (HERE, first) if is_sheet else (first, second)
