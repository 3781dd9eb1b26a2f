"""Every format of table file. A new one is a file in this folder and a line here."""

from .....errors import StudyError, listing
from .archives import ARCHIVES
from .columnar import ARROW, PARQUET
from .delimited import CSV, TEXT_FILE, TSV
from .format import OWN_FORMAT, TableFormat
from .sas import SAS_DATA_SET, SAS_TRANSPORT
from .workbook import XLS, XLSB, XLSM, XLSX

FORMATS: list[TableFormat] = [
    CSV,
    TSV,
    TEXT_FILE,
    XLSX,
    XLSM,
    XLSB,
    XLS,
    PARQUET,
    ARROW,
    SAS_DATA_SET,
    SAS_TRANSPORT,
]


def by_ending() -> dict[str, TableFormat]:
    return {ending: one for one in FORMATS for ending in one.endings}


def format_of(source: str, ending: str) -> TableFormat:
    if ending not in (known := by_ending()):
        raise StudyError(
            f"{source} is not in a format that can be read as a table. Save it as one of "
            f"{listing(known, most=30)}, which may be packed in {listing(ARCHIVES)}. Or pass it to "
            "the forecast unread, as a `file`."
        )
    return known[ending]


def ending_for_commands(ending: str) -> str | None:
    """The format in which a program gets a table from such a file, if the file decides that."""
    found = by_ending().get(ending)
    if not found:
        return None
    return ending if found.passed_as == OWN_FORMAT else found.passed_as
