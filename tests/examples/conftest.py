import runpy
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def copy_example(tmp_path_factory):
    """Copies an example and writes its data, as `runbridge demo` does."""

    def copy(name, *arguments):
        folder = tmp_path_factory.mktemp(name) / name
        ignore = shutil.ignore_patterns(".*", "data")
        shutil.copytree(ROOT / "examples" / name, folder, ignore=ignore)
        runpy.run_path(str(folder / "make_data.py"))["main"](folder, *arguments)
        return folder

    return copy


@pytest.fixture(scope="session")
def real_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("The Federal Reserve and Lending Club files are not here.")
    return folder
