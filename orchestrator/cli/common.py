"""The arguments that commands share, and how they print."""

import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ...errors import counted

if TYPE_CHECKING:
    from ..api.study import Definition
    from ..audit.record import Record

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
Methods = Annotated[
    list[str] | None,
    Option("--method", metavar="NAME", help="Use this method, not the study's. May be repeated."),
]
Budget = Annotated[
    int | None,
    Option(metavar="RUNS", help="The most distinct runs for a method (sampled_rows: books)."),
]
Tolerance = Annotated[
    str | None,
    Option(metavar="AMOUNT", help="Stop at this 95% half-width, or a share of the gap like 1%."),
]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of a sampled method.")]
StoreLocation = Annotated[
    str | None, Option("--store", metavar="PATH|URL", help="Use this store, not the study's.")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="The most runs at once. By default, one for each CPU.")
]
Executor = Annotated[
    str, Option(metavar="ray|inline", help="inline runs in this process, for debugging.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
HERE = Path("study.toml")


class QuietExit(SystemExit):
    """The command has said why it ends, so `main` adds nothing."""


def read_study(path: Path) -> "Definition":
    from ..api.study import Definition

    return Definition.read(path)


def overrides(budget: int | None, tolerance: str | None, seed: int | None) -> dict[str, Any]:
    try:
        amount = tolerance and float(tolerance)
    except ValueError:
        amount = tolerance
    return {"budget": budget, "tolerance": amount, "seed": seed}


def notify(notice: str) -> None:
    print(notice, file=sys.stderr)


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(fields, indent=2, allow_nan=False))


def print_result(record: "Record", executed: int, checked: int, as_json: bool) -> None:
    from ..audit.record import books_in
    from ..report import data, terminal

    if as_json:
        print_json(data.as_json(record, executed, checked))
        return
    print(terminal.attribution_text(record, shutil.get_terminal_size((100, 24)).columns).rstrip())
    reused = record.runs_needed - executed
    print(f"\nRuns: {record.runs_needed:,} needed, {executed:,} executed, {reused:,} reused.")
    if checked:
        print(f"Checks: {counted(checked, 'run')} made again.")
    if (books := books_in(record)) is not None:
        print(f"The needed runs come to {books:,.1f} books, each one pass over the table's rows.")


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Names on the left, figures on the right."""
    from rich.cells import cell_len

    texts = [[f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    for name, *figures in texts:
        padded = (f.rjust(width) for f, width in zip(figures, widths[1:], strict=True))
        print("  ".join([name + " " * (widths[0] - cell_len(name)), *padded]).rstrip())
