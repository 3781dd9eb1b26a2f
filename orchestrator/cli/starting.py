"""`runbridge demo` and `runbridge init`: write a study to start from."""

import runpy
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...errors import StudyError, listing, suggestion
from . import common
from .common import Executor, Json, Workers
from .running import run

EXAMPLES = Path(__file__).parents[2] / "examples"
STARTER = "starter"


def demo(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")] = Path(
        "runbridge-demo"
    ),
    example: Annotated[
        str, Option(metavar="NAME", help="ccar, cecl, ifrs9, mortgages or segments.")
    ] = "ccar",
    workers: Workers = None,
    executor: Executor = "ray",
    json: Json = False,
) -> None:
    """Write the example study, with synthetic data, and run it."""
    known = sorted(path.parent.name for path in EXAMPLES.glob("*/make_data.py"))
    if example not in known:
        raise StudyError(f"There is no example {example!r}. {suggestion(example, known)}")
    _copy(example, folder)
    if not (folder / "data").exists():
        runpy.run_path(str(folder / "make_data.py"))["main"](folder)
    common.notify(f"The example is in {folder}. Its data are synthetic.")
    run(folder / "study.toml", workers=workers, executor=executor, json=json)


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")] = Path(),
) -> None:
    """Start a study of your own, from a small one that runs."""
    study = folder / "study.toml"
    if study.exists():
        raise StudyError(f"{study} exists already, and is left as it is. Name another folder.")
    written = _copy(STARTER, folder)
    print(f"Wrote {listing(written)}.")
    print(
        f"Put in your own inputs and forecast, then: runbridge plan {study}; runbridge run {study}"
    )


def _copy(example: str, folder: Path) -> list[Path]:
    """Nothing of the user's is overwritten."""
    sources = sorted(path for path in (EXAMPLES / example).iterdir() if path.is_file())
    files = {folder / source.name: source.read_bytes() for source in sources}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise StudyError(
                    f"{path} exists and is not the example's, so nothing was written. Name another "
                    "folder. To run a study that you have edited, use `runbridge run`."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise StudyError(f"Cannot write to {folder}: {error.strerror}. Name another.") from None
    return list(files)
