"""What goes to the cluster: this runbridge, and the files that a study needs.

A file keeps its whole path, under `MIRROR`, so every relative path still leads to it. The archive's
top folder is on the import path of the job and of its workers.
"""

import io
import itertools
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import StudyError, listing
from ..orchestrator.execution.session import Session
from ..orchestrator.study.spec import Exact, Side, Spec, WithBaselines
from ..workers.identity.code import Source, watch_reads
from ..workers.identity.file_searches import LEFT_BEHIND, is_passed_over
from ..workers.identity.imports import ELSEWHERE
from ..workers.runners.capture import Log

MOST_BYTES = 100 * 2**20
MOST_STAND_INS = 10_000
MIRROR = "study-files"
_RUNBRIDGE = Path(__file__).parents[1]


def mirrored(path: Path) -> str:
    """The name in the archive of a file or folder of this machine."""
    return PurePosixPath(MIRROR, *Path(os.path.normpath(path)).parts[1:]).as_posix()


def sides(spec: Spec, methods: Mapping[str, Exact]) -> Iterator[Side]:
    for one in spec.inputs.values():
        yield from (one.before, one.after)
    yield from spec.rollforward.ledger if spec.rollforward else ()
    for options in methods.values():
        for baseline in options.baselines if isinstance(options, WithBaselines) else ():
            yield from baseline.inputs.values()


def data_locations(spec: Spec, methods: Mapping[str, Exact]) -> list[str]:
    named = (side.table if side.kind == "table" else side.file for side in sides(spec, methods))
    return list(dict.fromkeys(location for location in named if isinstance(location, str)))


def is_relative(location: str) -> bool:
    """Only such files are uploaded. The cluster reads the others where they are."""
    return "://" not in location and not os.path.isabs(os.path.expanduser(location))


def data_files(spec: Spec, methods: Mapping[str, Exact], folder: Path) -> dict[str, Path]:
    paths = (folder / name for name in data_locations(spec, methods) if is_relative(name))
    return {mirrored(path): path for path in paths if os.path.isfile(path)}


def code_files(session: Session, methods: Mapping[str, Exact], folder: Path) -> dict[str, Path]:
    """The code, with the files that it is known to read although the study does not list them."""
    stages = session.study.forecast.stages.values()
    codes = [code for stage in stages for code in (stage.code, stage.gradient)]
    sources = [code for code in codes if isinstance(code, Source)]
    unlisted = [name for files in session.undeclared.files.values() for name in files]
    for side in sides(session.study.spec, methods):
        if isinstance(side.python, str):
            sources.append(Source.read(folder, side.python))
            with closing(Log()) as log, log.capturing(), watch_reads() as reads:
                sources[-1].load()
            unlisted += reads
    paths = (folder / name for name in unlisted if is_relative(name))
    files = {mirrored(path): path for path in paths if os.path.isfile(path)}
    for snapshot in (source._snapshot for source in sources):
        for name in snapshot.contents:
            path, imported = snapshot.origins[name], name.removeprefix(f"{ELSEWHERE}/")
            files[mirrored(path) if imported == name else imported] = path
    return files


def named_files(session: Session) -> dict[str, Path]:
    """What Python stages name in their code. Without it they might go on, to other figures."""
    stages = (stage for stage in session.study.forecast.stages.values() if not stage.command)
    sources = (code for s in stages for code in (s.code, s.gradient) if isinstance(code, Source))
    return {mirrored(path): path for source in sources for path in source.unlisted_files()}


def with_named_files(
    files: dict[str, Path], named: Mapping[str, Path], notify: Callable[[str], None]
) -> dict[str, Path]:
    """With as many as there is room for. Hidden files often hold secrets, and stay behind."""
    files, room, left = dict(files), MOST_BYTES - check_size(files), []
    for name in sorted(named.keys() - files.keys(), key=lambda name: named[name].stat().st_size):
        path = named[name]
        if path.name.startswith(".") or (size := path.stat().st_size) > room:
            left.append(path.name)
        else:
            files[name], room = path, room - size
    if left:
        notify(
            f"The code names {listing(left)}, which is hidden or too large and is left behind. If "
            "the forecast reads it, make it an input or list it under `code`."
        )
    return files


def stand_ins(folder: Path, files: Mapping[str, Path]) -> dict[str, bytes]:
    """One for each file left behind, so that the job can tell when the forecast misses it."""
    found: dict[str, bytes] = {}
    paths = [folder]
    for path in itertools.islice(paths, MOST_STAND_INS):  # it grows, so the nearest come first
        with suppress(OSError):  # then the code cannot find it here either
            if path.is_dir():
                paths += sorted(one for one in path.iterdir() if not is_passed_over(one.name))
            elif path.stat().st_size and mirrored(path) not in files:
                found[mirrored(folder / LEFT_BEHIND / path.relative_to(folder))] = b"?"
    return found


def with_relative_code(fields: Any, folder: Path, key: str = "") -> Any:
    """Code is identified by its path from the study, so an absolute path would give other keys."""
    if isinstance(fields, dict) and list(fields) != ["value"]:
        return {name: with_relative_code(item, folder, name) for name, item in fields.items()}
    if isinstance(fields, list):
        return [with_relative_code(item, folder, key) for item in fields]
    if key in ("python", "gradient", "code") and isinstance(fields, str) and os.path.isabs(fields):
        return Path(os.path.relpath(fields, folder)).as_posix()
    return fields


def check_size(files: Mapping[str, Path]) -> int:
    """The files' size in bytes, if Ray would take them."""
    sizes = {path: path.stat().st_size for path in files.values()}
    if (total := sum(sizes.values())) > MOST_BYTES:
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
        raise StudyError(
            f"The study's files come to {total / 2**20:,.1f} MiB, and Ray's limit for an upload is "
            f"{MOST_BYTES >> 20} MiB. The largest: "
            f"{listing(f'{path.name} ({sizes[path] / 2**20:,.1f} MiB)' for path in largest)}. Put "
            "large inputs where the head node can read them, and name them in the study by an "
            "absolute path, or by a URI such as s3://bucket/loans.parquet."
        )
    return total


def archive(contents: Mapping[str, bytes]) -> bytes:
    """A zip file of the contents and of this runbridge."""
    own = {
        f"runbridge/{path.relative_to(_RUNBRIDGE).as_posix()}": path.read_bytes()
        for path in _own_files()
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        for name, content in (own | dict(contents)).items():
            zipped.writestr(name, content)
    return buffer.getvalue()


def _own_files() -> list[Path]:
    """In a checkout, the package's folder also holds tests, docs and a virtual environment."""
    inside = (path for init in _RUNBRIDGE.glob("*/__init__.py") for path in init.parent.rglob("*"))
    found = (*_RUNBRIDGE.glob("*.py"), *inside)
    return [path for path in found if path.is_file() and path.suffix != ".pyc"]
