"""`runbridge report`."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ...errors import RunError, StudyError, listing
from . import common
from .common import HERE, Json, StoreLocation, StudyFile

if TYPE_CHECKING:
    from ...store import Document, Store
    from ..record import Record
    from ..study.study import Definition

RecordNumber = Annotated[
    int | None, Option("--record", metavar="N", help="An earlier result, as --list numbers it.")
]


def report(
    study: StudyFile = HERE,
    store: StoreLocation = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write here, not beside the study.")
    ] = None,
    record: RecordNumber = None,
    list_: Annotated[bool, Option("--list", help="List the results that the store holds.")] = False,
    json: Json = False,
) -> None:
    """Write a finished study's report from the store. Nothing is evaluated."""
    from ..recording import read_record

    definition = common.read_study(study)
    with definition.open_store(store, common.notify, read_only=True) as opened:
        if list_:
            _list_records(opened)
            return
        found = read_record(opened, find_record(opened, definition.spec.name, record))
    common.print_result(found, 0, json)
    write_beside(definition, found, out)


def find_record(store: "Store", study: str, number: int | None) -> "Document":
    """The study's newest record, or any by its number."""
    from ..recording import records

    every = records(store, None)
    chosen = [one for one in every if (one.study == study if number is None else one.id == number)]
    if chosen:
        return chosen[0]
    if number is not None:
        raise StudyError(f"The store has no record {number}. `runbridge report --list` shows them.")
    others = listing(dict.fromkeys(one.study for one in every))
    raise RunError(
        f"The store {store.location} has no finished study called {study!r}. Run it first."
        + (f" It has results of {others}: see `runbridge report --list`." if others else "")
    )


def write_beside(definition: "Definition", record: "Record", out: Path | None = None) -> None:
    from ..report import write_report

    assert definition.file
    sys.stdout.flush()
    written = write_report(record, out or definition.file.with_suffix(".report"))
    common.notify(
        f"Report: {written[0]}, with {listing(path.name for path in written[1:])} beside it."
    )


def _list_records(store: "Store") -> None:
    from ..recording import read_record, records

    rows: list[list[object]] = [["Study", "Record", "Made (UTC)", "Methods", "Runs"]]
    for document in records(store, None):
        record = read_record(store, document)
        made = f"{datetime.fromtimestamp(document.created, UTC):%Y-%m-%d %H:%M}"
        methods = ", ".join(one.name for one in record.attributions)
        rows.append([document.study, str(document.id), made, methods, record.runs_needed])
    common.print_table(rows)
