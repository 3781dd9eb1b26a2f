"""`runbridge demo` and `runbridge init`: write a study to start from."""

import runpy
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...errors import StudyError, listing, printable, suggestion
from ..files import write_file
from ..study.drafts import Draft, draft_study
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
        str, Option(metavar="NAME", help="ccar, cecl, ifrs9, mortgages, segments or workbook.")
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
    from_: Annotated[
        tuple[Path, Path] | None,
        Option(
            "--from",
            metavar="BEFORE AFTER",
            help="Draft it from two run folders, two tapes or two workbooks.",
        ),
    ] = None,
) -> None:
    """Start a study of your own: a small one that runs, or a draft from your own files."""
    study = folder / "study.toml"
    if study.exists():
        raise StudyError(f"{study} exists already, and is left as it is. Name another folder.")
    if from_:
        _write_draft(draft_study(*from_, folder), study)
        return
    written = _copy(STARTER, folder)
    print(f"Wrote {listing(written)}.")
    print(
        f"Put in your own inputs and forecast, then: runbridge plan {study}; runbridge run {study}"
    )


def _write_draft(draft: Draft, study: Path) -> None:
    write_file(study, draft.text().encode(errors="replace"))
    print(
        f"Wrote {study}, with the inputs {listing(draft.inputs, 20) or 'other'}. Nothing was run."
    )
    for heading, items in (("Fill in", draft.missing), ("Check", draft.guesses)):
        for item in items:
            print(f"{heading}: {printable(item)}")
    print(f"Then: runbridge plan {study}; runbridge run {study}")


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
