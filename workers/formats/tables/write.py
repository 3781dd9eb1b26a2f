"""Write a table as a clean file that another program can read back exactly."""

from pathlib import Path

import pandas as pd

from ....errors import StudyError, listing
from .files.archives import ARCHIVES, pack
from .files.format import Layout
from .files.formats import by_ending
from .files.location import ending_of


def write_table(frame: pd.DataFrame, path: str | Path, sheet: str | None = None) -> None:
    """The format follows the path's ending. An index of labels is written as a column."""
    path = Path(path)
    archive = ending_of(path.name) if ending_of(path.name) in ARCHIVES else None
    ending = (ending_of(path.stem) or ".csv") if archive else ending_of(path.name)
    writers = {known: one.write for known, one in by_ending().items() if one.write}
    if ending not in writers:
        raise StudyError(
            f"{path} names no table format that can be written. End it in one of "
            f"{listing(writers, most=30)}."
        )
    if frame.index.name is not None or (len(frame) and frame.index.dtype.kind not in "iu"):
        frame = frame.reset_index()
    try:
        writers[ending](frame, path, Layout(ending, sheet))
        if archive:
            member = Path(path.stem).with_suffix(ending).name
            path.write_bytes(pack(path.read_bytes(), member, archive))
    except OSError as error:
        raise StudyError(
            f"{path} cannot be written ({error}). Check its folder, and close it if it is open."
        ) from None
