"""Users' names, made safe to show and measured as they will be seen."""

import re
import unicodedata

from rich.cells import cell_len, chop_cells, set_cell_size

from ....errors import printable


def wrap(text: str, width: int) -> list[str]:
    """Lines of at most `width` cells, where a Chinese or Japanese character takes two."""
    lines = [""]
    for word in printable(text).split(" "):
        fits = cell_len(word) <= width
        syllables = [word] if fits else re.findall(r"[^._/]+[._/]*|[._/]+", word)
        joint = " "
        for piece in (part for each in syllables for part in chop_cells(each, width)):
            joined = lines[-1] + joint + piece if lines[-1] else piece
            lines[-1:] = [joined] if cell_len(joined) <= width else [lines[-1], piece]
            joint = ""
    return lines


def shorten(text: str, width: int) -> str:
    """Cut in the middle, since long names tend to differ at their ends."""
    if cell_len(text) <= width:
        return text
    tail = set_cell_size(text[::-1], width // 3)[::-1].strip()
    return set_cell_size(text, width - width // 3 - 1).rstrip() + "…" + tail


def in_sentence(name: str) -> str:
    """End an Arabic or Hebrew name with a mark that keeps it from reversing the next figure."""
    leftward = any(unicodedata.bidirectional(character) in ("R", "AL") for character in name)
    return name + "\N{LEFT-TO-RIGHT MARK}" * leftward
