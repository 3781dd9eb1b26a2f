"""The manual's commands and snippets run, and print what it says.

A block marked `file=NAME` is written and one marked `append=NAME` added to. In a `console` block,
each `$` line is run and the lines after it must be among those it prints. `python run` is executed.
"""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from folders import python
from runbridge import StudyError
from runbridge.orchestrator.api.study import Definition
from runbridge.orchestrator.cli import app
from studies import cli
from typer.main import get_command

ROOT = Path(__file__).parents[1]
PAGES = [
    page for where in (".", "docs", "examples/*") for page in sorted(ROOT.glob(f"{where}/*.md"))
]
COMMANDS = get_command(app).commands
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page):
    found = re.findall(r"^```(\w*) ?(.*)\n((?:.*\n)*?)```$", page.read_text(), re.M)
    return [(language, *mark.partition("=")[::2], text) for language, mark, text in found]


def write_files(found):
    for _, mark, name, text in found:
        if mark in ("file", "append"):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            with Path(name).open(mark[0].replace("f", "w")) as file:
                file.write(text)


def run_console(text):
    for command, *expected in (
        part.splitlines() for part in re.split(r"^\$ ", text, flags=re.M)[1:]
    ):
        program, name, *words = shlex.split(command)
        inline = ["--executor=inline"] * (name in ("run", "verify", "demo"))
        printed = cli(name, *words, *inline)
        assert (program, printed.status) == ("runbridge", 0), printed.err
        assert [line for line in expected if line not in printed.out.splitlines()] == [], (
            printed.out
        )


@pytest.mark.parametrize(
    "name",
    [
        "guide",
        "forecasts",
        "stages",
        "audit",
        "python",
        "result",
        "rows",
        "periods",
        "rollforward",
        "programs",
    ],
)
def test_a_guide_can_be_followed(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name != "programs":  # which starts from an empty folder
        write_files(block for block in blocks(ROOT / "docs/guide.md") if block[1] == "file")
    followed = 0
    for block in blocks(ROOT / f"docs/{name}.md"):
        language, mark, _, text = block
        write_files([block])
        if language == "console":
            run_console(text)
        elif mark == "run":
            assert python("-c", text)
        followed += language == "console" or mark == "run"
    assert followed


@every_page
def test_every_command_and_option_exists(page):
    code = [text for *_, text in blocks(page)] + re.findall(r"`([^`\n]+)`", page.read_text())
    for name, rest in re.findall(r"(?:^|\$ |/)runbridge ([a-z]+)(.*)", "\n".join(code), re.M):
        known = {flag for one in COMMANDS[name].params for flag in one.opts + one.secondary_opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, f"{name}{rest}"


@every_page
def test_every_snippet_parses_and_uses_known_keys(page):
    for language, _, _, text in blocks(page):
        if language == "python":
            compile(text, page.name, "exec")
        elif language == "toml":
            try:
                Definition.of(tomllib.loads(text), ROOT)
            except StudyError as error:  # most are only parts of a study
                assert "Unknown key" not in str(error)


@every_page
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{target}#{anchor}"
