"""A scratch copy of the CCAR example, for the benchmarks that run it."""

import runpy
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "ccar"


@contextmanager
def ccar_copy(scale: int = 1) -> Iterator[Path]:
    """The example's folder with fresh data and no store. `scale` multiplies the loans."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "ccar"
        shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns(".*", "data"))
        runpy.run_path(str(folder / "make_data.py"))["main"](folder, scale)
        yield folder
