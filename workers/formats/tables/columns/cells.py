"""One column as a file holds it, which knows where each of its cells is."""

import contextlib
import json
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute
from xlsxwriter.utility import xl_col_to_name

from .....errors import StudyError
from .text_bytes import is_tidy, may_hold

pc: Any = pyarrow.compute  # a type checker cannot see its functions, which are made at import

TEXT = pa.large_string()  # pandas keeps text in this type, so handing it over copies nothing
# What R, Python, SQL and SAS write for no value. In a text column they are text: NA is a region.
MISSING = ("NA", "NaN", "nan", "NaT", "<NA>", "NULL", "null", "\\N", ".")
UNCALCULATED, MERGED = "#UNCALCULATED!", "#MERGED!"  # stand for workbook cells with no value
_ERROR_VALUE = r"^#(N/A|N/D|NV|#+|[A-Z/0_]+[!?])$"
_PADDING = " \t\r\n\0\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Cells:
    source: str
    name: str
    values: pa.ChunkedArray
    rows: Sequence[int] | np.ndarray  # the file's number for each row
    position: int  # among the file's columns, from 0
    is_typed: bool = False  # whether the file declares its type, as Parquet does
    is_number: pa.ChunkedArray | None = None  # the cells that the file stores as floats
    day_zero: datetime | None = None  # what the file says that its day counts start from
    currencies: frozenset[str] = frozenset()  # those that a workbook's formats show
    is_across: bool = False  # transposed: `rows` are the file's columns, and `position` its row

    @property
    def letter(self) -> str:
        """A spreadsheet's name for the column, if it has one."""
        return "" if self.is_typed or self.is_across else xl_col_to_name(self.position)

    def line(self, index: int) -> str:
        """Where one of the table's rows is in the file."""
        number = int(self.rows[index])
        return f"column {xl_col_to_name(number - 1)}" if self.is_across else f"row {number}"

    def remark(self, where: Any, problem: str) -> str:
        """A sentence that names the first cell where the mask is true, and quotes it."""
        indices = np.flatnonzero(np.asarray(pc.fill_null(where, False)))
        row, text = int(self.rows[indices[0]]), str(self.values[indices[0]].as_py() or "")
        place = f"row {row}, column {self.name!r}"
        if self.is_across:
            place = f"row {self.name!r} (cell {xl_col_to_name(row - 1)}{self.position + 1})"
        elif self.letter:
            place += f" (cell {self.letter}{row})"
        quoted = {UNCALCULATED: "the cell", MERGED: "the cell"}.get(text, repr(text[:60]))
        more = f" The column has {len(indices) - 1:,} more like it." if len(indices) > 1 else ""
        return f"{self.source}, {place}: {quoted} {problem}{more}"

    def error(self, where: Any, problem: str) -> StudyError:
        return StudyError(self.remark(where, problem))

    def type_setting(self, *types: str) -> str:
        """The advice to settle the column's type."""
        first, *others = types
        setting = f'`types = {{ "{self.name}" = "{first}" }}`'
        return f"Beside the path, set {' or '.join([setting, *map(json.dumps, others)])}."

    def spelled_out(self) -> "Cells":
        """The cells as text, with typed values spelled as in a clean CSV file."""
        is_float = pa.types.is_floating(self.values.type)
        is_number = self.values.is_valid() if is_float else self.is_number
        try:
            return replace(self, values=as_text(self.values), is_number=is_number)
        except pa.ArrowException:
            raise StudyError(
                f"{self.source}, column {self.name!r} holds {self.values.type}, which cannot be "
                "read as text. Export it as text."
            ) from None

    def text(self, missing: Iterable[str] = ()) -> pa.ChunkedArray:
        """The tidied text, null where it is missing. A spreadsheet's error value is refused."""
        text = without(tidy(self.values), missing)
        if not self.is_typed and any(may_hold(chunk, [b"#"]) for chunk in text.chunks):
            errors = pc.match_substring_regex(text, _ERROR_VALUE)
            if any_true(errors):
                raise self.error(errors, _explain(text.filter(errors)[0].as_py()))
        return text


def kept_rows(table: list[Cells], keep: np.ndarray) -> list[Cells]:
    if keep.all():
        return table
    count = int(keep.sum())
    is_top = keep[:count].all()  # then nothing need be copied
    rows = table[0].rows[:count] if is_top else np.asarray(table[0].rows)[keep]
    mask = pa.array(keep)

    def cut(values: Any) -> Any:
        return None if values is None else values[:count] if is_top else values.filter(mask)

    return [replace(c, values=cut(c.values), rows=rows, is_number=cut(c.is_number)) for c in table]


def as_text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
        with contextlib.suppress(pa.ArrowInvalid):
            values = values.cast(pa.int64())
    if pa.types.is_timestamp(values.type):
        return pc.replace_substring_regex(values.cast(TEXT), r"( 00:00:00)?\.0+$", "")
    return values.cast(TEXT)


def any_true(mask: Any) -> bool:
    return bool(pc.any(mask).as_py())


def tidy(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Strip stray spaces, put accents and spaces in one form, and make empty cells null."""
    if text.type == TEXT and all(map(is_tidy, text.chunks)):
        return text
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.ascii_trim(text, " \t\r\n\0")
    else:
        text = map_distinct(text, _tidy_cell, TEXT)
    return without(text, [""]) if pc.min(pc.binary_length(text)).as_py() == 0 else text


def without(text: pa.ChunkedArray, spellings: Iterable[str]) -> pa.ChunkedArray:
    blanks = pa.array(list(spellings), TEXT)
    return blanked(text, pc.is_in(text, blanks)) if len(blanks) else text


def blanked(values: pa.ChunkedArray, where: Any) -> pa.ChunkedArray:
    if not any_true(where):
        return values
    # Given a single null in place of a column of them, pyarrow 21 garbles text that was sliced.
    return pc.if_else(where, pa.nulls(len(values), values.type), values)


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
