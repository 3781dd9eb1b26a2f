"""Column names that differ only in letter case, spaces, hyphens or underscores are one name."""

import functools
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence


def tidy_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").split())


def respelled(names: Sequence[str], spellings: Iterable[str]) -> list[str]:
    """The names, each in the first of the spellings that can mean no other of them."""
    counts = Counter(map(folded, names))
    wanted = {folded(spelling): spelling for spelling in reversed(list(spellings))}
    return [wanted.get(folded(n), n) if counts[folded(n)] == 1 else n for n in names]


@functools.lru_cache(1024)
def folded(name: str) -> str:
    return tidy_name(name.replace("_", " ").replace("-", " ")).casefold()
