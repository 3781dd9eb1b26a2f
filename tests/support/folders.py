"""Folders of user code, and fresh processes to run it in."""

import os
import subprocess
import sys
import textwrap


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).lstrip("\n"))
    return folder


def git(folder, *words):
    author = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    subprocess.run(["git", *author, *words], cwd=folder, check=True, capture_output=True)


def release(folder, tag, files):
    write(folder, files)
    for words in (["init", "-q"], ["add", *files], ["commit", "-m", f"Make {tag}"], ["tag", tag]):
        git(folder, *words)


def python(*arguments, cwd=None, **environment):
    """What a new Python process prints."""
    finished = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.strip()
