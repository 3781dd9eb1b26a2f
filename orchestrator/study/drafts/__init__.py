"""A first study, drafted from two run folders, two tapes or two workbooks. Nothing is run."""

import os
from pathlib import Path

from ....errors import StudyError
from .draft import Draft
from .files import draft_files
from .folders import draft_folders
from .workbooks import draft_workbooks, models_in

__all__ = ["Draft", "draft_study"]


def draft_study(before: Path, after: Path, home: Path) -> Draft:
    """`home` is the folder that the study will be in."""
    before, after, home = (Path(os.path.abspath(path)) for path in (before, after, home))
    for path in (path for path in (before, after) if not path.exists()):
        raise StudyError(f"There is no file or folder {path}. Correct the path.")
    if before.samefile(after) or before.is_dir() != after.is_dir():
        raise StudyError("Give two different folders, or two different files: before, then after.")
    draft = Draft(before, after, home)
    if before.is_dir():
        draft_folders(draft)
    elif books := models_in(before, after):
        draft_workbooks(draft, *books)
    else:
        draft_files(draft)
    return draft
