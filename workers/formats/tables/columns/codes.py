"""Codes that look like numbers, and amounts that look like codes."""

import re
from collections import Counter
from typing import Any

import pyarrow as pa

from .cells import Cells, any_true, blanked, pc
from .hints import names_amounts, names_codes

# A grade with its notch, a code with a letter in it, and a list of codes.
_NOTCH, _LETTER_E, _LIST = r"\d\d?-", r"\d+[eE]\d+", r"\d+(,\d\d?)+"
_LIKE_A_CODE = re.compile(rf"[0-9]+|{_NOTCH}|{_LETTER_E}")


def as_codes(
    cells: Cells, sample: Counter[str], missing: tuple[str, ...], warnings: list[str]
) -> Any:
    """The exact values of a column of digits that a float would spoil, or else None."""
    is_named = names_codes(cells.name)
    if not (is_named or all(map(_LIKE_A_CODE.fullmatch, sample))):
        return None
    text = cells.values
    if not pc.all(pc.ascii_is_decimal(text)).as_py():
        text = cells.text(missing)
        if not pc.all(pc.ascii_is_decimal(text)).as_py():
            _check_for_codes(cells, text, is_named)
            return None
    lengths = pc.binary_length(text)
    shortest, longest = (length.as_py() for length in pc.min_max(lengths).values())
    padded = pc.and_(pc.starts_with(text, "0"), pc.greater(lengths, 1))
    if any_true(padded):
        doubt = f"has a leading zero, so the column may hold codes or numbers. {_advice(cells)}"
        # Codes fill their width, whereas amounts in a file of fixed widths leave room to grow.
        has_room = not is_named and longest > 5 and all(cell.startswith("00") for cell in sample)
        is_round = 2 * sum(cell.endswith("00") for cell in sample) > len(sample)
        if shortest < longest or names_amounts(cells.name) or (has_room and is_round):
            raise cells.error(padded, doubt)
        if has_room and len({len(cell.lstrip("0")) for cell in sample}) > 2:
            warnings.append(cells.remark(padded, f"was read as text, but it {doubt}"))
        return text
    if longest > 18 or (longest > 15 and text.null_count):
        return text
    return text.cast(pa.int64())


def _check_for_codes(cells: Cells, text: pa.ChunkedArray, is_named: bool) -> None:
    """Among digits, 5- and 12E3 are as likely to be codes as to be -5 and 12,000."""
    if names_amounts(cells.name):
        return
    if cells.is_number is not None:
        text = blanked(text, cells.is_number)
    shortest, longest = (n.as_py() or 0 for n in pc.min_max(pc.binary_length(text)).values())
    # A real power of ten is written 1e6 or 1.2E+07. One that is as wide as the other cells is more
    # likely a code.
    forms = [_LETTER_E if is_named or shortest == longest else r"\d\d+[eE]\d+|\dE\d\d+"]
    forms += [_NOTCH] if longest <= 3 else []
    forms += [r"\d+-", r"\+\d+", r"\(\d+\)", r"0\d+\.\d+"] if is_named else []
    odd = pc.match_substring_regex(text, f"^({'|'.join(forms)})$")
    if is_named and not any_true(odd):
        odd = _lists_or_twins(text)
    if any_true(odd):
        raise cells.error(odd, f"may be a code or a number. {_advice(cells)}")


def _lists_or_twins(text: pa.ChunkedArray) -> Any:
    """Lists such as 1,2 among single codes, and 4.10 where 4.1 is there too."""
    lists = pc.match_substring_regex(text, f"^{_LIST}$")
    if any_true(lists):
        return pc.and_(lists, any_true(pc.ascii_is_decimal(text)))
    padded = pc.match_substring_regex(text, r"^\d+\.\d*[1-9]0+$")
    if not any_true(padded):
        return padded
    return pc.and_(padded, pc.is_in(pc.ascii_rtrim(text, "0"), text.unique()))


def _advice(cells: Cells) -> str:
    return cells.type_setting("text", "number")
