"""Write the stores, results, run sheets and bundles of a folder under tests/releases.

    python tests/support/record_release.py tests/releases/1.1.0

Use the Python that has that release installed. A folder that has its store.sql is left as it is.
"""

import csv
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

# A store names a file outside the study's folder by its absolute path. The tests need to know it.
WRITTEN_IN = Path("/tmp/runbridge-release")


def python(folder, *words):
    command = [sys.executable, "-B", *words]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def runbridge(study, command, *words):
    return python(study.parent, "-m", "runbridge", command, study.name, *words)


def fill_in(sheet):
    with sheet.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        balance = {"before": 102, "after": 105}[row["growth"]]
        row["value"] = balance * {"before": 0.45, "after": 0.4}[row["lgd"]]
    with sheet.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def record_study(study):
    if "manual = true" in study.read_text():
        sheet = study.with_suffix(".csv")
        runbridge(study, "export", sheet.name)
        if study.stem == "exported":
            return
        fill_in(sheet)
        runbridge(study, "import", sheet.name)
    result = runbridge(study, "run", "--executor", "inline", "--no-report", "--json")
    study.with_suffix(".json").write_text(result)


def record_store(folder):
    for study in sorted(folder.glob("*.toml")):
        record_study(study)
    if (folder / "calls.py").exists():
        (folder / "calls.json").write_text(python(folder, "calls.py"))
    with closing(sqlite3.connect(folder / "store.db")) as connection:
        (folder / "store.sql").write_text("\n".join(connection.iterdump()) + "\n")


def record_bundles(release):
    (release / "bundles").mkdir()
    for study in sorted([*release.glob("*.toml"), *release.glob("*/imported.toml")]):
        if not (store := study.with_name("store.db")).exists():
            with closing(sqlite3.connect(store)) as connection:
                connection.executescript(store.with_suffix(".sql").read_text())
        bundle = release / "bundles" / f"{study.stem}.zip"
        runbridge(study, "report", "--bundle", bundle)
        bundle.with_suffix(".txt").write_text(runbridge(bundle, "verify"))


def main(release):
    shutil.copytree(release, WRITTEN_IN)
    try:
        sources = [*WRITTEN_IN.rglob("*.toml"), *WRITTEN_IN.rglob("calls.py")]
        for folder in sorted({source.parent for source in sources}):
            if not (folder / "store.sql").exists():
                record_store(folder)
        if not (WRITTEN_IN / "bundles").exists():
            record_bundles(WRITTEN_IN)
        litter = shutil.ignore_patterns("store.db", "store.db-[sw]*", ".*", "*.report")
        shutil.copytree(WRITTEN_IN, release, ignore=litter, dirs_exist_ok=True)
    finally:
        shutil.rmtree(WRITTEN_IN)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
