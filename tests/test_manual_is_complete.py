"""The manual lists every page, every folder of the source and every environment variable."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("deploy", "estimators", "orchestrator", "store", "workers")
SOURCES = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
# The name of a variable may be kept in a constant, far from where it is used.
BY_PREFIX = re.compile(r"(_*RAY|RUNBRIDGE|KUBERNETES|GIT|OMP|AWS)_[A-Z0-9_]+|(PG|PYTHON)[A-Z]+")
BY_USE = re.compile(
    r"""(?:environ(?:\.\w+)?[(\[]|getenv\()"([A-Z]\w+)"|"([A-Z]\w+)" (?:not )?in os\.environ"""
)


def page(name):
    return (ROOT / "docs" / name).read_text()


def variables_in(file):
    text = file.read_text()
    constants = (node.value for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Constant))
    named = {one for one in constants if isinstance(one, str) and BY_PREFIX.fullmatch(one)}
    return named | {read or tested for read, tested in BY_USE.findall(text)}


def test_the_operators_page_has_every_environment_variable_and_no_other():
    used = set().union(*map(variables_in, SOURCES))
    listed = set(re.findall(r"`(\w+)`", page("operating.md")))
    assert "RUNBRIDGE_STORE" in used
    assert used - listed == set()
    assert set(filter(BY_PREFIX.fullmatch, listed)) - used == set()


def test_the_architecture_has_every_folder_of_each_package():
    shown = re.findall(r"`(\w+)/`", page("architecture.md"))
    folders = [
        file.parent for package in PACKAGES for file in ROOT.glob(f"{package}/*/__init__.py")
    ]
    assert [folder.name for folder in folders if folder.name not in shown] == []


def test_the_index_leads_to_every_page():
    pages = {file.name for file in (ROOT / "docs").glob("*.md")} - {"README.md"}
    assert pages - set(re.findall(r"\(([\w-]+\.md)", page("README.md"))) == set()
