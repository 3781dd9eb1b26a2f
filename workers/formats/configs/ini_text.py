"""INI. Its dialects differ on comments, quotes and case, so each entry keeps its own lines."""

import re

from .tree import Branch, Leaf, Node

_SECTION = re.compile(r"\[(?P<name>.+?)\]\s*([#;].*)?")
_ENTRY = re.compile(r"(?P<name>[^=:]+?)\s*([=:]\s*(?P<value>.*))?")


def read(text: str) -> Branch:
    top: dict[str, Node] = {}
    entries, name, margin = top, None, 0
    for number, line in enumerate(text.split("\n"), 1):
        bare, indent = line.strip(), len(line) - len(line.lstrip())
        if not bare or bare.startswith(("#", ";")):
            continue
        if name is not None and indent > margin:  # the entry above goes on
            above = entries[name]
            assert isinstance(above, Leaf)
            entries[name] = Leaf(f"{above.value or ''}\n{bare}", f"{above.text}\n{line[margin:]}")
        elif section := _SECTION.fullmatch(bare):
            entries, name = {}, None
            _add(top, section["name"], Branch(entries, {}), number)
        elif not bare.startswith("[") and (entry := _ENTRY.fullmatch(bare)):
            name, margin = entry["name"], indent
            _add(entries, name, Leaf(entry["value"], bare), number)
        else:
            raise ValueError(f"line {number} is neither a [section] nor a key with its value")
    return Branch(top, {})


def write(tree: Branch, like: str) -> str:
    # An entry that belongs to no section would join the one above it.
    lines = [node.text for node in tree.entries.values() if isinstance(node, Leaf)]
    for name, section in tree.entries.items():
        if isinstance(section, Branch):
            leaves = (node for node in section.entries.values() if isinstance(node, Leaf))
            lines += ["", f"[{name}]", *(leaf.text for leaf in leaves)]
    return "\n".join(lines).lstrip("\n") + "\n"


def _add(entries: dict[str, Node], name: str, node: Node, line: int) -> None:
    if name in entries:
        raise ValueError(f"line {line} has {name!r} for the second time")
    entries[name] = node
