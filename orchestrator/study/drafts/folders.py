"""A study from two run folders: the files that changed, the likely program and its result."""

import filecmp
import os
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ....errors import StudyError, listing
from ....workers.formats.command_output import decoded, read_output
from ....workers.hybrids.files.folder import listed
from ....workers.runs import BadRun
from .draft import Draft, comment, setting
from .files import add_file, kind_of

MOST_FILES = 10
"""Any further files that changed are one input together."""
_LARGEST_TEXT = 2**20
_PROGRAMS = {
    ".r": ["Rscript"],
    ".py": ["{python}"],
    ".sh": ["sh"],
    ".jl": ["julia"],
    ".pl": ["perl"],
    ".sas": ["sas", "-sysin"],
}
_LOG = re.compile(r"(^|/)(logs?/|\.Rhistory$|\.RData$|nohup\.out$)|\.(log|lst|rout|tmp)$", re.I)
_RESULT = re.compile(r"(^|[/_-])(out|outputs?|results?|reports?)([/_.-]|$)", re.I)
_WRITING_BEFORE = re.compile(
    r"""(write|save|export|sink|dump|\.to_|\b(cat|print)\b.*\bfile\s*=)[^;]*$|>[",\s]*\S*$""", re.I
)
_WRITING_AFTER = re.compile(r"""["'](,\s*(mode\s*=\s*)?["'][wa]|\)\.write)""")
_PROSE = re.compile(r"""^[ \t]*(r?("{3}|'{3}).*?\2|/\*.*?\*/)|(^|[ \t])#[^\n]*""", re.M | re.S)
_MAIN = re.compile(r"^(run|main)", re.I)


def draft_folders(draft: Draft) -> None:
    tops = draft.before, draft.after
    if any(draft.home.is_relative_to(top) for top in tops):
        raise StudyError("The study would become a part of a run folder. Write it beside them.")
    try:
        old, new = ({name for name in listed(top) if not name.endswith("/")} for top in tops)
        same = {n for n in old & new if filecmp.cmp(*(top / n for top in tops), shallow=False)}
        scripts = {n: _code(draft.after / n) for n in sorted(new) if _ending(n) in _PROGRAMS}
    except OSError as error:
        raise StudyError(f"{error.filename} cannot be read: {error.strerror}.") from None
    written = sorted(n for n in old | new if _LOG.search(n) or _is_result(n, scripts, n in same))
    differing = sorted((old | new) - same - set(written))
    if not differing:
        but = f", but for results and logs ({listing(written)})" * bool(written)
        raise StudyError(f"{tops[0]} and {tops[1]} hold the same files{but}. Give two that differ.")
    _add_command(draft, scripts)
    _add_output(draft, [name for name in written if name in new and not _LOG.search(name)])
    paired = [name for name in differing if name in old and name in new]
    paired.sort(key=lambda name: (kind_of(Path(name)) == "file", name))
    for name in paired[:MOST_FILES]:
        words = PurePosixPath(name).name.lstrip(".").partition(".")[0]
        add_file(draft, words, draft.before / name, draft.after / name, name)
    _add_rest(draft, [name for name in differing if name not in paired[:MOST_FILES]], written)


def _add_command(draft: Draft, scripts: dict[str, str]) -> None:
    def is_used(name: str) -> bool:
        path = PurePosixPath(name)
        imported = rf"|(import|from)\s[^\n]*\b{re.escape(path.stem)}\b" * (path.suffix == ".py")
        named = re.compile(re.escape(path.name) + imported)
        return path.stem == "__init__" or any(
            named.search(scripts[s]) for s in scripts if s != name
        )

    shallowest = sorted(scripts, key=lambda name: name.count("/"))[:200]
    free = [name for name in shallowest if not is_used(name)]
    likely = (
        [name for name in free if _MAIN.match(name)] or [n for n in free if "/" not in n] or free
    )
    commands = [setting("command", [*_PROGRAMS[_ending(name)], name]) for name in likely[:5]]
    if len(likely) == 1:
        draft.forecast += commands
        draft.guesses.append(f"that {likely[0]} is the program, and starts in the run folder.")
    else:
        draft.forecast += [f"# {line}" for line in commands or ['command = ["Rscript", "model.R"]']]
        draft.missing.append("`command`, which starts the program in the run folder.")


def _add_output(draft: Draft, results: list[str]) -> None:
    readable = []
    for name in results:
        with suppress(BadRun, OSError):
            if (draft.after / name).stat().st_size <= _LARGEST_TEXT:
                readable.append((name, read_output(draft.after / name)))
    if len(readable) == 1:
        name, figures = readable[0]
        draft.forecast.append(setting("output", name))
        draft.guesses.append(f"that {name} holds the result.")
        if not isinstance(figures, float) and getattr(figures, "size", len(figures)) > 1:
            draft.forecast.append('# headline = "sum"  # or the label of the one figure to explain')
            draft.missing.append(f"`headline`, since {name} holds several figures.")
    else:
        names = [name for name, _ in readable] or results or ["out/result.csv"]
        draft.forecast += [f"# {setting('output', name)}" for name in names[:5]]
        draft.missing.append(
            "`output`, the JSON or CSV file in which the program leaves its result."
        )


def _add_rest(draft: Draft, differing: list[str], written: list[str]) -> None:
    told = f"These differ too: {listing(differing, 30)}." if differing else "None of them differs."
    lines = comment(f"The other files of the run folders, so that the program finds them. {told}")
    exclude = {"exclude": written} if written else {}
    for side, top in (("before", draft.before), ("after", draft.after)):
        lines.append(setting(side, {"folder": draft.path(top)} | exclude))
    name = draft.add_input("other files", [*lines, setting("place", ".")])
    if written:
        draft.guesses.append(
            f"that the program writes {listing(written)} and reads no old copy. If it does read "
            f"one, take that out of `exclude` in {name}."
        )


def _is_result(name: str, scripts: dict[str, str], is_same: bool) -> bool:
    """By what the scripts do on the lines that name it, or else by its name."""
    base = re.compile(rf"(?<![\w.-]){re.escape(os.path.basename(name))}\b")
    texts = (text for text in scripts.values() if os.path.basename(name) in text)
    uses = [base.split(line, 1) for text in texts for line in text.splitlines()]
    uses = [use for use in uses if len(use) == 2]
    if name in scripts or any(re.search(r"(read|load)[\w.]*\([^()]*$", start) for start, _ in uses):
        return False
    if any(_WRITING_BEFORE.search(start) or _WRITING_AFTER.match(end) for start, end in uses):
        return True
    return bool(_RESULT.search(name)) and not is_same


def _code(path: Path) -> str:
    """Without comments and docstrings, where "saved in tape.csv" would pass for writing it."""
    with path.open("rb") as file:
        return _PROSE.sub("", decoded(file.read(_LARGEST_TEXT)))


def _ending(name: str) -> str:
    return PurePosixPath(name).suffix.lower()
