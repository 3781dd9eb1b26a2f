"""Questions about a whole column of text, put to its bytes: far quicker than cell by cell."""

import numpy as np
import pyarrow as pa

_SPACE, _LAST_ASCII = 0x20, 0x7F
_BLOCK = 2**18  # bytes that stay in the processor's cache from one comparison to the next


def is_sound_ascii(chunk: pa.Array) -> bool:
    """Whether the text is all ASCII, in which case its UTF-8 needs no check."""
    ends, text = _bytes_of(chunk)
    return bool((ends[1:] >= ends[:-1]).all() and text.max(initial=0) <= _LAST_ASCII)


def is_digits(chunk: pa.Array) -> bool:
    _, text = _bytes_of(chunk)
    return bool(text.min(initial=ord("0")) >= ord("0") and text.max(initial=0) <= ord("9"))


def is_tidy(chunk: pa.Array) -> bool:
    """Whether it is ASCII, with no empty text, and no space or control at either end of a cell."""
    ends, text = _bytes_of(chunk)
    if text.max(initial=0) > _LAST_ASCII:
        return False
    is_empty = ends[1:] == ends[:-1]
    if chunk.null_count:
        is_empty &= np.asarray(chunk.is_valid())
    if is_empty.any():
        return False
    if text.min(initial=_LAST_ASCII) > _SPACE:
        return True
    edges = (text.take(ends - (ends[0] + back), mode="clip") for back in (0, 1))
    return all(edge.min() > _SPACE for edge in edges)


def may_hold(chunk: pa.Array, words: list[bytes]) -> bool:
    """Whether it may hold one of the words, in any case. They must be short and in lower case."""
    _, text = _bytes_of(chunk)
    if text.max(initial=0) < ord("A"):
        words = [word for word in words if not word.isalpha()]
    longest = max(map(len, words), default=0)
    for start in range(0, len(text), _BLOCK) if words else ():
        block = text[start : start + _BLOCK + longest] | _SPACE
        if any(_holds(block, word) for word in words):
            return True
    return False


def _holds(block: np.ndarray, word: bytes) -> bool:
    count = max(len(block) - len(word) + 1, 0)
    found = block[:count] == word[0]
    for place, letter in enumerate(word[1:], 1):
        if not found.any():
            return False
        found &= block[place : place + count] == letter
    return bool(found.any())


def _bytes_of(chunk: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Where each cell ends, after where the first begins, and the bytes in between."""
    _, offsets, characters = chunk.buffers()
    if not len(chunk):
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    ends = np.frombuffer(offsets, np.int64, len(chunk) + 1, 8 * chunk.offset)
    return ends, np.frombuffer(characters or b"", np.uint8)[ends[0] : ends[-1]]
