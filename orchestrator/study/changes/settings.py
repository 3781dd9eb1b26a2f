"""How two settings files differ, key by key."""

from collections.abc import Iterable

from ....workers.formats.configs import Node
from .change import Change, Detail, Findings, collected
from .text import ABSENT, HIDDEN, cut, is_secret
from .values import differences

Difference = tuple[tuple[str, ...], Node | None, Node | None]


def describe_settings(found: Iterable[Difference], own_key: str | None = None) -> Change:
    """An input that is one key, and is named after it, shows its two values and no details."""
    change = collected(_findings(found))
    if len(change.details) == 1 and (only := change.details[0]).name == own_key:
        return Change(before=only.before, after=only.after, percent=only.percent)
    if change == Change():
        change.summary = "Only the order of the keys differs, or the way that a value is written."
    return change


def _findings(found: Iterable[Difference]) -> Findings:
    for path, *sides in found:
        name = ".".join(path)
        if any(map(is_secret, path)):
            yield Detail(name=cut(name), before=HIDDEN, after=f"{HIDDEN} (changed)")
        else:
            before, after = (ABSENT if node is None else node.value for node in sides)
            yield from differences(name, before, after)
