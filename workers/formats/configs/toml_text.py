"""TOML. Libraries move a table below its plain neighbours, so the order is kept here."""

import datetime
import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from .tree import Branch, Leaf, Node, check_depth


def read(text: str) -> Branch:
    values = tomllib.loads(text)
    check_depth(values)
    return tree_of(values)


def write(tree: Branch, like: str) -> str:
    return "".join(f"{line}\n" for line in _lines(tree, ())).lstrip("\n")


def key_text(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else value_text(key)


def value_text(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key_text(key)} = {value_text(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value)


def tree_of(values: dict[str, Any]) -> Branch:
    entries = {
        key: tree_of(value) if isinstance(value, dict) else Leaf(value, value_text(value))
        for key, value in values.items()
    }
    return Branch(entries, {})


def _lines(table: Branch, path: tuple[str, ...]) -> Iterator[str]:
    """Only the tables after the last plain value can have a heading."""
    nodes = list(table.entries.values())
    last_plain = max((n for n, node in enumerate(nodes) if not _holds_tables(node)), default=-1)
    for place, (key, node) in enumerate(table.entries.items()):
        inner = (*path, key_text(key))
        if place <= last_plain:
            yield f"{inner[-1]} = {value_text(node.value)}"
        elif isinstance(node, Branch):
            yield f"\n[{'.'.join(inner)}]"
            yield from _lines(node, inner)
        else:
            for item in node.value:
                yield f"\n[[{'.'.join(inner)}]]"
                yield from _lines(tree_of(item), inner)


def _holds_tables(node: Node) -> bool:
    if isinstance(node, Branch):
        return True
    return isinstance(node.value, list) and {type(item) for item in node.value} == {dict}
