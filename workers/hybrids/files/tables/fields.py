"""A delimited file cut into its fields as they are written, quotes and spaces included."""

import codecs
import re

import numpy as np
import pyarrow as pa

from ....formats.tables.files.encoding import as_utf8
from .located import LocatedTable

_DECLARED_DELIMITER = re.compile(rb'"?sep=[\t -~]"?\r?\n', re.IGNORECASE)
_QUOTE, _CR, _LF = b'"\r\n'


class Fields:
    """The text is held as UTF-8, and every row ends in a line break."""

    def __init__(self, file: LocatedTable) -> None:
        data, encoding = as_utf8(file.source, file.content, file.layout.encoding)
        is_plain = encoding == "utf-8" and file.content.isascii()
        self.encoding = None if is_plain else codecs.lookup(encoding).name.removesuffix("-sig")
        """The file's encoding. None for ASCII, which does not show how it would write an accent."""
        mark = "\ufeff".encode(self.encoding or "ascii", "ignore")
        self.mark = mark if file.content.startswith(mark) else b""
        declared = _DECLARED_DELIMITER.match(data)
        self.declaration = declared[0] if declared else b""
        data = data[len(self.declaration) :]
        self.delimiter = delimiter = file.layout.delimiter or ","
        found = re.search(rb"\r\n|\r|\n", data)
        self.line_break = found[0] if found else b"\n"
        self.ends_open = not data.endswith((b"\n", b"\r"))
        data += self.line_break * self.ends_open

        text = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero((text == ord(delimiter)) | (text == _LF) | (text == _CR))
        ends = ends[np.searchsorted(_quotes(data, delimiter), ends) % 2 == 0]
        is_second_half = (text[ends] == _LF) & (text[ends - 1] == _CR) & (ends > 0)
        next_starts = ends[np.append(~is_second_half[1:], True)] + 1
        ends = ends[~is_second_half]
        # Fields alternate with the delimiters and line breaks between them.
        offsets = np.append(0, np.column_stack([ends, next_starts]).ravel())
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
        self._pieces = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
        self._last = np.flatnonzero(text[ends] != ord(delimiter))
        self._first = np.append(0, self._last[:-1] + 1)
        self._offsets, self._data = offsets, buffers[2]
        self.widths = self._last - self._first + 1

    def column(self, place: int) -> pa.Array:
        """Null in the rows that end before it."""
        return self._pieces.take(pa.array(2 * (self._first + place), mask=place >= self.widths))

    def row(self, index: int) -> list[str]:
        return self._pieces[2 * self._first[index] : 2 * self._last[index] + 1 : 2].to_pylist()

    def rest(self, place: int) -> pa.Array:
        """What follows that column in each row, the line break included."""
        starts = self._offsets[2 * np.minimum(self._first + place, self._last) + 1]
        offsets = np.column_stack([starts, self._offsets[2 * self._last + 2]]).ravel()
        buffers = [None, pa.py_buffer(offsets), self._data]
        spans = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
        return spans.take(np.arange(0, len(offsets), 2))


def _quotes(data: bytes, delimiter: str) -> np.ndarray:
    """Where quoted stretches open and close."""
    text = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(text == _QUOTE)
    before_opening = text[places[::2] - 1]  # before the first byte comes the last, a line break
    if not len(places) % 2 and np.isin(before_opening, [ord(delimiter), _QUOTE, _CR, _LF]).all():
        return places
    # A mark inside a field, as in 5" pipe, opens nothing.
    quoted = re.compile(rb'(?<![^\r\n%s]) *"(?:[^"]+|"")*+"' % re.escape(delimiter.encode()))
    return np.array([(one.start(), one.end() - 1) for one in quoted.finditer(data)], int).ravel()
