"""The few rows of a table that are worth a close look, by searches that are quick on millions."""

import numpy as np
import pyarrow as pa

from ..columns.cells import TEXT, pc
from ..columns.text_bytes import may_hold
from .neighbours import Neighbours

EDGE_ROWS = 4  # so many at each end are always looked at
TOTAL = r"((grand|sub|sous)[ -]?)?(totals?|totale|totaal|totaux|sum|(zwischen|gesamt)?summe|gesamt)"
ALL = ("All", "ALL", "all", "Overall")  # as a pivot table calls its margins
_PIECES_OF_TOTAL = [b"tota", b"sum", b"gesamt", b"all"]
_TOTAL_OR_ALL = rf"^({'|'.join(ALL)})$|(?i)\b{TOTAL}\b"
_MOST = 300  # from each search. One odd row is enough to refuse the file


def suspects(columns: list[Neighbours], labels: list[Neighbours]) -> list[int]:
    """`labels` are the columns that say which row it is."""
    first = columns[0].cells
    rows = np.arange(len(first.values))
    searches = [rows[:EDGE_ROWS], rows[-EDGE_ROWS:], _emptiest(columns)]
    for column in labels:
        if column.cells.values.null_count and column.is_usually_filled():
            searches.append(_where(column.cells.values.is_null()))
        searches.append(column.odd_looking_rows())
    if first.values.type == TEXT and not first.is_typed:
        searches.append(_where(pc.equal(first.values, first.name)))
    for column in columns:
        if column.cells.values.type == TEXT and not column.holds_numbers:
            searches.append(_mentioning_totals(column.cells.values))
    return sorted({row for found in searches for row in found[:_MOST].tolist()})


def _emptiest(columns: list[Neighbours]) -> np.ndarray:
    usual = [column.cells.values for column in columns if column.is_usually_filled()]
    gapped, enough = [values for values in usual if values.null_count], max(len(usual) // 3, 1)
    if len(gapped) < enough:
        return np.array([], int)
    blanks = np.zeros(len(gapped[0]), np.int16)
    for values in gapped:
        blanks += np.asarray(values.is_null())
    rows = np.flatnonzero(blanks >= enough)
    return rows[np.argsort(-blanks[rows], kind="stable")]


def _mentioning_totals(values: pa.ChunkedArray) -> np.ndarray:
    """The rarest texts first, so that one common name hides no other."""
    found, start = [np.array([], int)], 0
    for chunk in values.chunks:
        if may_hold(chunk, _PIECES_OF_TOTAL):
            found.append(start + _where(pc.match_substring_regex(chunk, _TOTAL_OR_ALL)))
        start += len(chunk)
    rows = np.concatenate(found)
    if len(rows) <= _MOST:
        return rows
    codes = values.take(rows).combine_chunks().dictionary_encode().indices.to_numpy()
    return rows[np.argsort(np.bincount(codes)[codes], kind="stable")]


def _where(mask: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.flatnonzero(np.asarray(mask.fill_null(False)))
