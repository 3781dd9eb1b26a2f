import re
import shutil
import zipfile
from pathlib import Path

from folders import python

ROOT = Path(__file__).parents[1]


def test_the_wheel_installs_one_name_and_its_demo_prints_what_the_readme_shows(tmp_path):
    leftovers = shutil.ignore_patterns(".*", "build", "*.egg-info", "runbridge-demo", "__pycache__")
    shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, tmp_path / "source")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
        names = wheel.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"runbridge"}
    sources = {
        f"runbridge/{path.relative_to(tmp_path / 'source')}"
        for init in (tmp_path / "source").glob("*/__init__.py")
        for path in init.parent.rglob("*.py" if init.parent.name == "deploy" else "*.*")
    }
    assert sources <= set(names)

    def installed(*words):
        return python(*words, cwd=tmp_path, PYTHONPATH=str(tmp_path / "installed"))

    assert installed("-c", "import runbridge; print(runbridge.__file__)").startswith(str(tmp_path))
    shown = re.search(r"```\n(ccar-2026.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    printed = installed("-m", "runbridge", "demo")
    assert set(shown.splitlines()) <= set(printed.splitlines())
    assert (tmp_path / "runbridge-demo/study.report/report.html").exists()
