"""The command line. Commands import what they need when they run, so that --help is quick."""

import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from ... import __version__
from ...errors import RunbridgeError, RunError, StoreError
from . import common, inspecting, jobs, reporting, running, sheets, starting

app = typer.Typer(
    help="Explain why a forecast moved between two runs. To see how, try `runbridge demo`.",
    epilog="Exit status: 0 done, 1 runs failed or outstanding, 2 bad study or usage, "
    "130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(starting.demo, starting.init),
    *(inspecting.plan, running.run, inspecting.status),
    *(jobs.submit, jobs.logs, jobs.stop),
    *(sheets.export, sheets.import_),
    *(reporting.report, reporting.verify, inspecting.store),
):
    app.command(command.__name__.rstrip("_"))(command)
app.command(hidden=True)(jobs.job)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"runbridge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None: ...


def main() -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # a stopped job gets SIGTERM
        signal.signal(stop, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # pyright: ignore[reportAttributeAccessIssue]
    try:
        app(prog_name="runbridge")
    except RunbridgeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, RunError) or _is_disk_full(error) else 2)
    except SystemExit as ending:
        if ending.code == 130 and not isinstance(ending, common.QuietExit):
            print(
                "Interrupted. Finished runs are kept: repeat the command to resume.",
                file=sys.stderr,
            )
        raise


def _is_disk_full(error: RunbridgeError) -> bool:
    """A full disk gives exit status 1, not 2: runs are outstanding, and the study is sound."""
    if not isinstance(error, StoreError):
        return False
    from ...store.databases.database import DISK_FULL

    return DISK_FULL in str(error)


def _interrupt(*_: object) -> NoReturn:
    """The first signal stops the study in good order, and a second one at once."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: os._exit(130))
    raise KeyboardInterrupt
