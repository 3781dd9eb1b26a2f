"""One column as a file holds it, which knows where each of its cells is."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from .....errors import StudyError

pc: Any = pyarrow.compute  # its functions are made at import, out of a type checker's sight

TEXT = pa.large_string()  # what pandas holds text in, so handing it over copies nothing
UNCALCULATED, MERGED = "#UNCALCULATED!", "#MERGED!"  # stand for workbook cells with no value
_ERROR_VALUE = r"^#(N/A|N/D|NV|#+|[A-Z/0_]+[!?])$"
_PADDING = " \t\r\n\0\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Cells:
    source: str
    name: str
    values: pa.ChunkedArray
    rows: Sequence[int] | np.ndarray  # the file's number for each row
    letter: str = ""  # a spreadsheet's name for the column; none if the format declares types
    is_number: pa.ChunkedArray | None = None  # the cells that the file stores as floats

    def error(self, where: Any, problem: str) -> StudyError:
        """An error that names the first cell where the mask is true, and quotes it."""
        indices = np.flatnonzero(np.asarray(pc.fill_null(where, False)))
        row, text = self.rows[indices[0]], str(self.values[indices[0]].as_py() or "")
        cell = f" (cell {self.letter}{row})" if self.letter else ""
        quoted = {UNCALCULATED: "the cell", MERGED: "the cell"}.get(text, repr(text[:60]))
        more = f" The column has {len(indices) - 1:,} more like it." if len(indices) > 1 else ""
        return StudyError(
            f"{self.source}, row {row}, column {self.name!r}{cell}: {quoted} {problem}{more}"
        )

    def filtered(self, keep: np.ndarray) -> "Cells":
        return replace(
            self,
            values=self.values.filter(keep),
            rows=np.asarray(self.rows)[keep],
            is_number=None if self.is_number is None else self.is_number.filter(keep),
        )

    def text(self, missing: Iterable[str] = ()) -> pa.ChunkedArray:
        """The tidied text, null where it is missing. A spreadsheet's error value is refused."""
        text = without(tidy(self.values), missing)
        if self.letter and any_true(pc.starts_with(text, "#")):
            errors = pc.match_substring_regex(text, _ERROR_VALUE)
            if any_true(errors):
                raise self.error(errors, _explain(text.filter(errors)[0].as_py()))
        return text


def any_true(mask: Any) -> bool:
    return bool(pc.any(mask).as_py())


def tidy(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without stray spaces, with accents and spaces in one form, and null where it is empty."""
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.ascii_trim(text, " \t\r\n\0")
    else:
        text = map_distinct(text, _tidy_cell, TEXT)
    return without(text, [""]) if pc.min(pc.binary_length(text)).as_py() == 0 else text


def without(text: pa.ChunkedArray, spellings: Iterable[str]) -> pa.ChunkedArray:
    blanks = pa.array(list(spellings), TEXT)
    return pc.if_else(pc.is_in(text, blanks), None, text) if len(blanks) else text


def map_distinct(text: pa.ChunkedArray, convert: Callable[[str], Any], to: pa.DataType) -> Any:
    """Call a Python function once for each different text, however often it occurs."""
    distinct = text.unique().drop_null()
    converted = pa.array([convert(cell) for cell in distinct.to_pylist()], to)
    return pc.take(converted, pc.index_in(text, distinct))


def _tidy_cell(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip(_PADDING).replace("\u00a0", " "))


def _explain(error_value: str) -> str:
    if error_value == UNCALCULATED:
        return (
            "holds a formula that has not been calculated. Open the workbook in a spreadsheet "
            "program, recalculate it and save it."
        )
    if error_value == MERGED:
        return "is merged with the one above it. Unmerge them and give each row its own value."
    return "is a spreadsheet error, not a value. Correct the cell and save the file again."
