"""What a command would find spelled otherwise in a clean table than in the user's own file."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa

from ....errors import listing
from ....workers.formats.tables import Table
from ....workers.formats.tables.columns.cells import TEXT, Cells, pc
from ....workers.formats.tables.files.columnar import as_arrow
from ....workers.formats.tables.files.delimited import cell_text

# Every program reads 1.50 as it reads 1.5.
_PLAIN_NUMBER = r"^ *[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)? *$"
_MOST_NAMED = 1000


def respelling(name: str, sides: list[tuple[Table | pd.DataFrame, pd.DataFrame]]) -> str | None:
    """A warning, from each side as it was read and as it is handed on."""
    found: dict[str, str] = {}
    for table, frame in sides:
        if isinstance(table, Table) and table.layout.ending:
            found = dict(_respelled(table, frame)) | found
    if not found:
        return None
    told = listing((f"{column} ({example})" for column, example in found.items()), _MOST_NAMED)
    return (
        f"{{{name}}} is a clean copy, which spells these columns otherwise than your file: {told}. "
        "If the program expects your own spelling, give the input a `place`."
    )


def _respelled(table: Table, frame: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for column, cells in zip(frame.columns, table.cells.values(), strict=True):
        is_stored_so = not table.layout.delimiter and frame[column].dtype.kind == "b"
        is_written = cells.values.type == TEXT and not is_stored_so
        if example := is_written and _example(cells, frame.loc[:, [column]]):
            yield column, example
        elif cells.name != column:
            yield column, f"its heading was {cells.name!r}"


def _example(cells: Cells, column: pd.DataFrame) -> str | None:
    written = cells.values.cast(TEXT).fill_null("").combine_chunks()
    if column.dtypes.iloc[0].kind in "iuf":
        is_plain = pc.match_substring_regex(written, _PLAIN_NUMBER)
        odd = pc.or_(pc.invert(is_plain), pa.array(column.iloc[:, 0].isna()))
        written, column = written.filter(odd), column.loc[odd.to_numpy(zero_copy_only=False)]
    clean = cell_text(as_arrow(column).column(0).combine_chunks()).cast(TEXT)
    row = pc.index(pc.not_equal(written, clean), True).as_py()
    return None if row < 0 else f"{written[row].as_py()[:40]!r} becomes {clean[row].as_py()[:40]!r}"
