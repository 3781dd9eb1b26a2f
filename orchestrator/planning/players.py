"""From a study's inputs, groups and rules to the players of one method's game."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from ...errors import StudyError, listing, suggestion
from ...estimators.game import Game, Tree, members
from ...estimators.methods import METHODS
from ..study.ordering import needs_first
from ..study.structure import Structure

GroupPath = tuple[str, ...]


@dataclass(frozen=True)
class Player:
    """Inputs that are always switched at once."""

    name: str
    inputs: int
    """Its inputs, with bit i for the study's input i."""
    group: GroupPath


@dataclass(frozen=True)
class Players:
    """One method's players, with the game that they make."""

    all: list[Player]
    groups: list[GroupPath]
    """The path of each of the game's groups."""
    game: Game


def players_of(structure: Structure, method: str) -> Players:
    names = _Names(structure)
    moving = sum(
        1 << place
        for place, one in enumerate(structure.inputs)
        if one.changed or (one.referenced and METHODS[method].takes_baselines)
    )
    blocks = _blocks(names)
    needs = _needs(names, blocks)
    players = [names.player(block & moving) for block in blocks if block & moving]
    if METHODS[method].is_ordered:
        order = structure.methods[method].get("order")
        players = _steps(names, players, order) if order else _in_valid_order(players, needs)
    groups = [path for path in names.groups if _is_reported(path, names.groups[path], players)]
    obstacles = (
        (structure.inputs[place].obstacle for place in members(player.inputs)) for player in players
    )
    game = Game(
        players=tuple(player.name for player in players),
        tree=_tree(list(enumerate(players)), depth=0),
        requires=tuple(_required(player, players, needs) for player in players),
        groups=tuple(_coalition(_is_within(p.group, path) for p in players) for path in groups),
        obstacles=tuple(next(filter(None, reasons), None) for reasons in obstacles),
        has_gradient=structure.has_gradient and METHODS[method].uses_gradient,
    )
    return Players(players, groups, game)


class _Names:
    """The inputs that a name stands for: an input's, a split table's or a group's."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        found: dict[GroupPath, int] = {}
        for place, one in enumerate(structure.inputs):
            for depth in range(1, len(one.group) + 1):
                found[one.group[:depth]] = found.get(one.group[:depth], 0) | 1 << place
        rank = {path: place for place, path in enumerate(found)}
        self.groups = dict(
            sorted(found.items(), key=lambda g: [rank[g[0][:n]] for n in range(1, len(g[0]) + 1)])
        )
        last_names = [path[-1] for path in found]
        paths = {path[-1]: path for path in found if last_names.count(path[-1]) == 1}
        paths |= {"/".join(path): path for path in found}
        paths |= {one.table: one.group for one in structure.inputs if one.table}
        self._named = {name: Player(name, found[path], path) for name, path in paths.items()}
        self._named |= {one.name: self.player(1 << n) for n, one in enumerate(structure.inputs)}

    def find(self, name: str, where: str) -> Player:
        if name not in self._named:
            raise StudyError(
                f"{where} names {name!r}, which is neither an input nor a group. "
                f"{suggestion(name, self._named)}"
            )
        return self._named[name]

    def player(self, inputs: int) -> Player:
        held = [self.structure.inputs[place] for place in members(inputs)]
        group = held[0].group
        while not all(_is_within(one.group, group) for one in held):
            group = group[:-1]
        return Player(" + ".join(one.name for one in held), inputs, group)


def _blocks(names: _Names) -> list[int]:
    """Every input, merged with those that go `together` with it."""
    blocks = [1 << place for place in range(len(names.structure.inputs))]
    for listed in names.structure.together:
        wanted = _union(names.find(name, "`together`").inputs for name in listed)
        if wanted.bit_count() < 2:
            raise StudyError(
                f"`together` has {listed}, which is not two inputs. Write each set as a list "
                'of its own: together = [["pd", "ratings"]].'
            )
        merged = _union(block for block in blocks if block & wanted)
        blocks = [block for block in blocks if not block & wanted] + [merged]
    return sorted(blocks, key=lambda block: block & -block)


def _needs(names: _Names, blocks: list[int]) -> dict[int, int]:
    """By position, the inputs whose after values an input's after value needs."""
    needs: dict[int, int] = {}
    for name, required in names.structure.requires.items():
        inputs = names.find(name, "`requires`").inputs
        needed = _union(names.find(other, "`requires`").inputs for other in required)
        if inputs & needed:
            raise StudyError(f"`requires` says that {name} requires itself. Remove that.")
        needs |= {place: needs.get(place, 0) | needed for place in members(inputs)}
    _in_valid_order([names.player(block) for block in blocks], needs)
    return needs


def _required(player: Player, players: Sequence[Player], needs: dict[int, int]) -> int:
    needed = _union(needs.get(place, 0) for place in members(player.inputs)) & ~player.inputs
    return _coalition(bool(other.inputs & needed) for other in players) if needed else 0


def _in_valid_order(players: list[Player], needs: dict[int, int]) -> list[Player]:
    """The order of declaration, except that each input comes after those that it requires."""
    required = {
        player.name: [players[other].name for other in members(_required(player, players, needs))]
        for player in players
    }
    contradiction = (
        "The rules contradict each other: {}. If these inputs can only change at once, list them "
        "under `together` instead."
    )
    by_name = {player.name: player for player in players}
    return [by_name[name] for name in needs_first(required, "requires", contradiction)]


def _steps(names: _Names, players: list[Player], order: list[str]) -> list[Player]:
    """A walk's steps. A group or a split table in its order is one step."""
    steps: list[Player] = []
    named = 0
    for name in order:
        step = names.find(name, "The walk's `order`")
        if step.inputs & named:
            raise StudyError(f"The walk's `order` covers {name} twice. Remove one mention.")
        named |= step.inputs
        touched = [player for player in players if player.inputs & step.inputs]
        straddling = [player for player in touched if player.inputs & ~step.inputs]
        if straddling and len(touched) > 1:
            raise StudyError(
                f"The walk's step {name} would separate {straddling[0].name}, which go "
                "`together`. List the inputs of that step one by one."
            )
        if straddling:
            steps += [player for player in straddling if player not in steps]
        elif touched:
            steps.append(Player(name, _union(player.inputs for player in touched), step.group))
    if missing := [player.name for player in players if not player.inputs & named]:
        raise StudyError(
            f"The walk's `order` leaves out {listing(missing)}, which changed. Add each, or its "
            "group."
        )
    return steps


def _is_reported(path: GroupPath, inputs: int, players: list[Player]) -> bool:
    """A group has no total of its own if all that changed in it moves with inputs outside it."""
    inside = [_is_within(player.group, path) for player in players if player.inputs & inputs]
    return not inside or any(inside)


def _tree(players: list[tuple[int, Player]], depth: int) -> Tree:
    children: dict[int | str, list[tuple[int, Player]]] = {}
    for number, player in players:
        child = player.group[depth] if len(player.group) > depth else number
        children.setdefault(child, []).append((number, player))
    return tuple(
        child if isinstance(child, int) else _tree(inside, depth + 1)
        for child, inside in children.items()
    )


def _is_within(inner: GroupPath, outer: GroupPath) -> bool:
    return inner[: len(outer)] == outer


def _coalition(flags: Iterable[bool]) -> int:
    return sum(flag << place for place, flag in enumerate(flags))


def _union(sets: Iterable[int]) -> int:
    return reduce(or_, sets, 0)
