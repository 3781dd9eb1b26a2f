"""YAML, kept as the parser's nodes, so that `no`, 010 and 1e-3 stay as they were written."""

from collections.abc import Iterator
from typing import Any

import yaml
from yaml.constructor import SafeConstructor

from .tree import MOST_DEPTH, MOST_VALUES, Branch, Leaf, Node

_STANDARD = "tag:yaml.org,2002:"
_MAP, _MERGE = f"{_STANDARD}map", f"{_STANDARD}merge"
_WIDTH = 2**30  # a long text stays on its line


class Tagged(str):
    """Stands for a value such as R's `!expr 1 + 1`, which only its own program can work out."""


class _Constructor(SafeConstructor):
    def tagged(self, node: yaml.Node) -> Tagged:
        return Tagged(_text(node))


_Constructor.add_constructor(None, _Constructor.tagged)  # pyright: ignore[reportArgumentType]
_Constructor.add_constructor(f"{_STANDARD}value", lambda _, node: node.value)  # a lone =


def read(text: str) -> Branch:
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        if root is None:
            return Branch({}, {})
        _size(root, {}, 0)
        tree = _node(_expanded(root, 0))
    except yaml.MarkedYAMLError as error:
        line = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(", ".join(filter(None, [error.context, error.problem])) + line) from None
    except (yaml.YAMLError, LookupError, AttributeError) as error:  # such as `!!bool maybe`
        raise ValueError(f"a value does not fit its type, or is not text ({error})") from None
    if not isinstance(tree, Branch):
        raise ValueError("it holds no mapping of settings")
    return tree


def write(tree: Branch, like: str) -> str:
    return yaml.serialize(_written(tree), Dumper=yaml.SafeDumper, allow_unicode=True, width=_WIDTH)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [one for pair in node.value for one in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _size(node: yaml.Node, known: dict[int, int], depth: int) -> int:
    """A few aliases can stand for billions of values, so they are counted before they are made."""
    if depth > MOST_DEPTH:
        raise RecursionError
    if node.tag.startswith(f"{_STANDARD}python/"):
        raise ValueError(
            f"line {node.start_mark.line + 1} has the tag !!{node.tag.removeprefix(_STANDARD)}, "
            "and Python objects are not loaded"
        )
    if id(node) not in known:
        known[id(node)] = 1 + sum(_size(child, known, depth + 1) for child in _children(node))
    if known[id(node)] > MOST_VALUES:
        raise ValueError(f"with its aliases it holds more than the limit of {MOST_VALUES:,} values")
    return known[id(node)]


def _expanded(node: yaml.Node, depth: int) -> yaml.Node:
    """A copy with no aliases and no merges, so that each key can be switched by itself."""
    if depth > MOST_DEPTH:
        raise RecursionError
    if isinstance(node, yaml.ScalarNode):
        return yaml.ScalarNode(node.tag, node.value, node.start_mark, style=node.style)
    if isinstance(node, yaml.SequenceNode):
        items = [_expanded(item, depth + 1) for item in node.value]
        return yaml.SequenceNode(node.tag, items, flow_style=node.flow_style)
    assert isinstance(node, yaml.MappingNode)
    pairs = [(_expanded(k, depth + 1), _expanded(v, depth + 1)) for k, v in _merged(node).values()]
    return yaml.MappingNode(node.tag, pairs, flow_style=node.flow_style)


def _merged(node: yaml.Node) -> dict[str, tuple[yaml.Node, yaml.Node]]:
    own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"line {line} has a list or a mapping for a key")
        if key.value in own:
            raise ValueError(f"line {line} has the key {key.value!r} for the second time")
        if key.tag != _MERGE:
            own[key.value] = key, value
    inherited = {name: pair for base in _bases(node) for name, pair in _merged(base).items()}
    return inherited | own


def _bases(node: yaml.Node) -> Iterator[yaml.Node]:
    """The mappings that `<<` names, with the one that prevails last."""
    for key, value in node.value:
        if key.tag == _MERGE:
            for base in value.value[::-1] if isinstance(value, yaml.SequenceNode) else [value]:
                if not isinstance(base, yaml.MappingNode):
                    raise ValueError(f"line {key.start_mark.line + 1} merges what is no mapping")
                yield base


def _node(node: yaml.Node) -> Node:
    if node.tag == _MAP and isinstance(node, yaml.MappingNode):
        entries = {key.value: _node(value) for key, value in node.value}
        return Branch(entries, {key.value: _leaf(key) for key, _ in node.value})
    return _leaf(node)


def _leaf(node: yaml.Node) -> Leaf:
    return Leaf(_Constructor().construct_document(node), _text(node), node)


def _text(node: Any) -> str:
    tag = "" if node.tag.startswith(_STANDARD) else f"{node.tag} "
    if isinstance(node, yaml.ScalarNode):
        return tag + (repr(node.value) if node.style else node.value) + f" ({node.tag})" * (not tag)
    return f"{tag}{node.id} [{', '.join(map(_text, _children(node)))}]"


def _written(node: Node) -> yaml.Node:
    if isinstance(node, Leaf):
        return node.written
    pairs = [(node.keys[key].written, _written(item)) for key, item in node.entries.items()]
    return yaml.MappingNode(_MAP, pairs, flow_style=False)
