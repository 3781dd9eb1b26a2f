"""Two versions of a settings file, cut into parts by dotted keys."""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias

from ....errors import StudyError, suggestion
from ...formats.configs import Branch, Config, Leaf, Node
from ...formats.configs.read import FORMATS
from ...identity.digest import digest
from .mixture import OTHER, interleaved

KeyPath: TypeAlias = tuple[str, ...]
_EMPTY = Branch({}, {})


class SplitConfig:
    """`split` names the keys of each part, or is True for a part for each key that changed."""

    def __init__(
        self, before: Config, after: Config, split: Mapping[str, Sequence[str]] | Literal[True]
    ) -> None:
        if FORMATS[before.suffix] is not FORMATS[after.suffix]:
            raise StudyError(
                f"Its settings are {before.suffix} before and {after.suffix} after, so their keys "
                "cannot be mixed. Save both in one format, or remove `split`."
            )
        self.before, self.after = before, after
        self.differences = {
            path: (old, new) for path, old, new in differences(before.tree, after.tree)
        }
        if split is True:
            self._owners = {path: _part_name(path, self.differences) for path in self.differences}
        else:
            self._owners = _owners(split, before.tree, after.tree)
        self._above = {path[:depth] for path in self._owners for depth in range(len(path))}
        self.parts = (*dict.fromkeys(self._owners.values()), OTHER)
        self.changed = frozenset(map(self.owner, self.differences))
        mixed = self._mixed(self.changed - {OTHER})
        if mixed.digest != after.tree.digest or before.encoding != after.encoding:
            self.changed |= {OTHER}  # such as the order of the keys, or the spelling of a value
        if self.changed:
            self._check_encodings()

    def owner(self, path: KeyPath) -> str:
        named = (self._owners.get(path[:depth]) for depth in range(len(path) + 1))
        return next(filter(None, named), OTHER)

    def only(self, parts: Collection[str]) -> "SplitConfig":
        """A view with only these parts' keys, so that a stage cannot read those of another."""
        view = copy.copy(self)
        trees = [self._kept((), side.tree, parts) or _EMPTY for side in (self.before, self.after)]
        view.before, view.after = (
            replace(side, tree=tree, content=side.with_tree(tree))
            for side, tree in zip((self.before, self.after), trees, strict=True)
            if isinstance(tree, Branch)
        )
        view.changed = self.changed.intersection(parts)
        return view

    def _kept(self, path: KeyPath, node: Node, parts: Collection[str]) -> Node | None:
        if path in self._above and isinstance(node, Branch):
            inner = {key: self._kept((*path, key), one, parts) for key, one in node.entries.items()}
            entries = {key: one for key, one in inner.items() if one}
            return Branch(entries, node.keys) if entries else None
        return node if self.owner(path) in parts else None

    def tree(self, switched: Set[str]) -> Branch:
        end = self._end(switched)
        return end.tree if end else self._mixed(switched & self.changed)

    def write(self, switched: Set[str], path: Path) -> None:
        end = self._end(switched)
        path.write_bytes(end.content if end else self.form(switched).with_tree(self.tree(switched)))

    def digest(self, switched: Set[str]) -> bytes:
        return config_digest(self.form(switched), self.tree(switched))

    def _end(self, switched: Set[str]) -> Config | None:
        if not switched & self.changed:
            return self.before
        return self.after if switched >= self.changed else None

    def form(self, switched: Set[str]) -> Config:
        """The file whose ending, encoding and line breaks the hybrid has."""
        return self._end(switched) or (
            self.after if OTHER in switched & self.changed else self.before
        )

    def _mixed(self, switched: Set[str]) -> Branch:
        own, foreign = (self.before.tree, self.after.tree)[:: -1 if OTHER in switched else 1]
        taken = set(self.parts) - switched if OTHER in switched else switched
        mixed = self._mix((), own, foreign, taken)
        return mixed if isinstance(mixed, Branch) else _EMPTY

    def _mix(
        self, path: KeyPath, own: Node | None, foreign: Node | None, taken: Set[str]
    ) -> Node | None:
        """`own` is from the side that gives the form, and the parts in `taken` from the other."""
        if path in self._owners:
            return foreign if self._owners[path] in taken & self.changed else own
        if path not in self._above:
            return own
        ours, theirs = (node if isinstance(node, Branch) else _EMPTY for node in (own, foreign))
        entries = {}
        for key in interleaved(ours.entries, theirs.entries):
            if node := self._mix(
                (*path, key), ours.entries.get(key), theirs.entries.get(key), taken
            ):
                entries[key] = node
        if entries:
            return Branch(entries, {**theirs.keys, **ours.keys})
        if not ours.entries:
            return own
        return foreign if not theirs.entries else _EMPTY  # a section leaves with its last key

    def _check_encodings(self) -> None:
        for form, other in ((self.before, self.after), (self.after, self.before)):
            try:
                form.with_tree(other.tree)
            except UnicodeEncodeError as error:
                raise StudyError(
                    f"One file has {error.object[error.start]!r}, which the other's encoding "
                    f"({form.encoding}) cannot hold. Save both as UTF-8."
                ) from None


def config_digest(form: Config, tree: Branch) -> bytes:
    """Comments and layout do not count."""
    return digest(("config", form.suffix, form.encoding, tree.digest))


def differences(
    before: Node | None, after: Node | None, path: KeyPath = ()
) -> Iterator[tuple[KeyPath, Node | None, Node | None]]:
    """Each key that was changed, added or removed. A list is one value."""
    if isinstance(before, Leaf) or isinstance(after, Leaf):
        is_filled = any(isinstance(node, Branch) and node.entries for node in (before, after))
        if not (is_filled and _is_section(before) and _is_section(after)):
            if (before and before.meaning) != (after and after.meaning):
                yield path, before, after
            return
    old, new = (node.entries if isinstance(node, Branch) else {} for node in (before, after))
    if not old and not new and (before is None) != (after is None):
        yield path, before, after
    for key in interleaved(old, new):
        yield from differences(old.get(key), new.get(key), (*path, key))


def _is_section(node: Node | None) -> bool:
    """A YAML section with nothing under it reads as null."""
    return not isinstance(node, Leaf) or node.value is None


def _part_name(path: KeyPath, changed: Mapping[KeyPath, object]) -> str:
    """The part's name, in quotes if it would otherwise be `other` or could mean another key."""
    name = ".".join(path)
    is_clear = "." not in "".join(path) or sum(".".join(one) == name for one in changed) == 1
    if is_clear and name and name != OTHER:
        return name
    return ".".join(f'"{key}"' if "." in key or len(path) == 1 else key for key in path)


def _paths(node: Node, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Node]]:
    for key, item in node.entries.items() if isinstance(node, Branch) else ():
        yield (*path, key), item
        yield from _paths(item, (*path, key))


def _owners(split: Mapping[str, Sequence[str]], *trees: Branch) -> dict[KeyPath, str]:
    known: dict[str, set[KeyPath]] = {}
    values: set[KeyPath] = set()
    for path, node in (found for tree in trees for found in _paths(tree)):
        known.setdefault(".".join(path), set()).add(path)
        values |= set() if _is_section(node) else {path}
    owners: dict[KeyPath, str] = {}
    for part, keys in split.items():
        if part == OTHER or not keys:
            raise StudyError(
                f"Its part {part!r} is empty, or has the name that is kept for the remaining keys. "
                "List its keys, or rename it."
            )
        for key in keys:
            paths = known.get(key, {tuple(key.split("."))})
            if whole := values & {path[:depth] for path in paths for depth in range(len(path))}:
                name = ".".join(min(whole))
                raise StudyError(
                    f"Part {part!r} names {key!r}, but {name!r} is a list or a single value in one "
                    f"of the files, and is switched whole. Name {name!r}."
                )
            if key not in known:
                raise StudyError(
                    f"Neither file has the key {key!r}, which part {part!r} names. "
                    + suggestion(key, known)
                )
            for path in sorted(paths):
                _check_apart(path, part, owners)
                owners[path] = part
    return owners


def _check_apart(path: KeyPath, part: str, owners: Mapping[KeyPath, str]) -> None:
    for other, owner in owners.items():
        if other[: len(path)] == path[: len(other)]:
            raise StudyError(
                f"{'.'.join(max(path, other, key=len))!r} is in part {owner!r} and again in part "
                f"{part!r}. List it once."
            )
