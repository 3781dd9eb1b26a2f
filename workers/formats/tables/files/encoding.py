"""Text files in whatever encoding they were saved, as UTF-8."""

import codecs
import re

from .....errors import StudyError

_MARKS = {  # UTF-32 comes first, because its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY_STARTS = (b"PK\x03\x04", b"PAR1\x15", b"ARROW1\0", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
# Western text has an accent here and there. Many in a row mean another script, or else UTF-8 that
# is being misread.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


def as_utf8(source: str, data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text without its byte-order mark, and the encoding that it was in."""
    if data.startswith(_BINARY_STARTS):
        raise StudyError(
            f"{source} is not a text file, whatever its name says. Give it the ending of its "
            "format, such as .xlsx, .parquet, .zip or .csv.gz."
        )
    encoding = _marked(data) or encoding or _unmarked_utf16(data)
    if encoding is None and data.isascii():
        return data, "utf-8"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff").encode(), encoding or "utf-8"
    except UnicodeDecodeError as error:
        if encoding or _NOT_WESTERN.search(data):
            raise _undecodable(source, data, error) from None
    try:
        return data.decode("cp1252").encode(), "cp1252"
    except UnicodeDecodeError as error:
        raise _undecodable(source, data, error) from None


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) * 0.8:
            return name
    return None


def _undecodable(source: str, data: bytes, error: UnicodeDecodeError) -> StudyError:
    line = data.count(b"\n", 0, error.start) + 1
    return StudyError(
        f"{source}, line {line}: the byte 0x{error.object[error.start]:02x} is not valid in the "
        "encoding of the rest. Save the file as UTF-8, or name its encoding beside the path, "
        'such as `encoding = "cp1251"`.'
    )
