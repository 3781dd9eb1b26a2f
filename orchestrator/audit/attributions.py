"""Put a finished method's estimates into the study's own terms."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...errors import listing
from ...estimators.exact.averages import unions
from ...estimators.game import Array, Estimate, Game, members
from ...estimators.methods import METHODS
from ...estimators.sums.parts import Part, interactions, order_ranges
from ...workers.formats.outputs import cell_name
from ..planning.planner import Planner
from ..planning.players import Players
from .record import Attribution, BetweenGroups, Row

UNEXPLAINED_SHARE = 0.05


def attribution(planner: Planner, method: str, runs_needed: int) -> Attribution:
    players = planner.players[method]
    by_stage: dict[str, Part] = {
        one.part: (one.players, one.estimate)
        for one in planner.estimators
        if one.method == method and one.estimate
    }
    parts = list(by_stage.values())
    before, after = planner.ends()
    estimate = planner.estimate(method) or _nothing(players, method, len(before))
    width = estimate.contributions.shape[1]
    if estimate.reference is not None:
        constants = [planner.ends(p)[0] for p in planner.structure.parts if p not in by_stage]
        estimate = replace(estimate, reference=sum(constants, estimate.reference))
    ranges = order_ranges(players.game, parts) if parts else None
    return Attribution(
        name=method,
        method=estimate.method,
        rule=estimate.rule,
        sampled=estimate.sampled,
        before=before[:width].tolist(),
        after=after[:width].tolist(),
        reference=None if estimate.reference is None else estimate.reference.tolist(),
        inputs=_input_rows(planner, method, estimate, ranges),
        groups=_group_rows(planner, players, estimate),
        parts={
            stage: _by_name(players, by_stage.get(stage))
            for stage in (planner.structure.parts if len(planner.structure.parts) > 1 else ())
        },
        interactions=_pairs(
            players.game.players, interactions(players.game, parts) if parts else None
        ),
        between_groups=_between_groups(planner) if method == "owen" and parts else None,
        runs_needed=runs_needed,
        tolerance=planner.tolerance(method, after[0] - before[0]),
        tolerance_met=estimate.tolerance_met,
        convergence=list(estimate.convergence),
        notes=[
            *_estimators_notes(estimate, by_stage),
            *_unexplained_cells(planner, estimate),
            *_notes(planner, players, width < len(before)),
        ],
        design=estimate.design,
    )


def _nothing(players: Players, method: str, width: int) -> Estimate:
    rule = METHODS[method].rules[0].name
    note = "No input that the forecast reads has changed."
    return Estimate(method, rule, np.zeros((len(players.all), width)), notes=(note,))


def _input_rows(
    planner: Planner, method: str, estimate: Estimate, ranges: Array | None
) -> list[Row]:
    inputs, players = planner.structure.inputs, planner.players[method].all
    rows = {
        next(members(player.inputs)): Row(
            name=player.name,
            group=player.group,
            inputs=tuple(inputs[place].name for place in members(player.inputs)),
            changed=True,
            contribution=(estimate.contributions[number] + 0.0).tolist(),  # and so never -0.0
            standard_error=_row(estimate.standard_error, number),
            half_width=_row(estimate.half_width, number),
            order_range=None if ranges is None else (ranges[number, 0], ranges[number, 1]),
        )
        for number, player in enumerate(players)
    }
    playing = sum(player.inputs for player in players)
    zeros = [0.0] * estimate.contributions.shape[1]
    rows |= {
        place: Row(
            name=one.name, group=one.group, inputs=(one.name,), changed=False, contribution=zeros
        )
        for place, one in enumerate(inputs)
        if not playing >> place & 1 and not one.is_remainder
    }
    return [rows[place] for place in (rows if METHODS[method].is_ordered else sorted(rows))]


def _group_rows(planner: Planner, players: Players, estimate: Estimate) -> list[Row]:
    rows = []
    for number, (path, coalition) in enumerate(
        zip(players.groups, players.game.groups, strict=True)
    ):
        inside = list(members(coalition))
        inputs = sum(players.all[player].inputs for player in inside)
        row = Row(
            name="/".join(path),
            group=path,
            inputs=tuple(planner.structure.inputs[place].name for place in members(inputs)),
            changed=bool(inside),
            contribution=estimate.contributions[inside].sum(axis=0).tolist(),
            standard_error=_row(estimate.standard_error, len(players.all) + number),
            half_width=_row(estimate.half_width, len(players.all) + number),
        )
        rows.append(row)
    return rows


def _row(table: Array | None, row: int) -> list[float] | None:
    return None if table is None else table[row].tolist()


def _by_name(players: Players, part: Part | None) -> dict[str, float]:
    if part is None:
        return {}
    names = (players.all[player].name for player in part[0])
    return dict(zip(names, part[1].contributions[:, 0].tolist(), strict=True))


def _between_groups(planner: Planner) -> BetweenGroups | None:
    """Owen's runs include every combination of the outermost groups."""
    outermost: dict[str, int] = {}
    for player in planner.players["owen"].all:
        name = (*player.group, player.name)[0]
        outermost[name] = outermost.get(name, 0) | player.inputs
    if len(outermost) != len(planner.players["owen"].game.tree):  # a group has an input's name
        return None
    parts: list[Part] = []
    for one in (one for one in planner.estimators if one.method == "owen"):
        read = {n: inputs & sum(one.inputs) for n, inputs in enumerate(outermost.values())}
        read = {number: inputs for number, inputs in read.items() if inputs}
        table = planner.headlines(one, unions(list(read.values())))
        parts.append((tuple(read), Estimate("owen", "owen", np.empty(0), table=table)))
    game = Game.of(len(outermost))
    ranges = order_ranges(game, parts)
    return BetweenGroups(
        order_ranges={} if ranges is None else dict(zip(outermost, ranges.tolist(), strict=True)),
        interactions=_pairs(list(outermost), interactions(game, parts)),
    )


def _pairs(names: Sequence[str], indices: Array | None) -> list[tuple[str, str, float]]:
    if indices is None:
        return []
    pairs = [
        (names[a], names[b], float(indices[a, b])) for a, b in combinations(range(len(names)), 2)
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def _estimators_notes(estimate: Estimate, by_stage: dict[str, Part]) -> list[str]:
    """A note that does not hold for every part of a sum names those for which it does."""
    notes = []
    for note in estimate.notes:
        stages = [stage for stage, (_, part) in by_stage.items() if note in part.notes]
        notes.append(f"For {listing(stages)}: {note}" if len(stages) < len(by_stage) else note)
    return notes


def _unexplained_cells(planner: Planner, estimate: Estimate) -> list[str]:
    """Methods steer by the headline, so a cell can keep a residual that the headline lacks."""
    assert planner.columns
    shares = estimate.contributions
    before, after = planner.ends()[:, : shares.shape[1]]
    start = before if estimate.reference is None else estimate.reference
    allowed = UNEXPLAINED_SHARE * np.abs(shares).sum(axis=0) + 1e-12 * np.abs(after)
    if estimate.half_width is not None:
        allowed += estimate.half_width[: len(shares)].sum(axis=0)
    left, outputs = np.abs(after - start - shares.sum(axis=0)), planner.columns.outputs()
    large = set(np.flatnonzero(left[1:] > allowed[1:]).tolist())
    # Unless they offset each other, the headline's own residual already speaks for its cells.
    large -= {n for n in large.intersection(outputs.in_headline) if left[1 + n] < 2 * left[0]}
    if not large:
        return []
    names = listing(cell_name(outputs.cells[place]) for place in sorted(large))
    return [
        f"Over {UNEXPLAINED_SHARE:.0%} of the movement in {names} is left as a residual. Such an "
        "output has steps or too few digits for derivatives: use `exact`, or make it the headline."
    ]


def _notes(planner: Planner, players: Players, lacks_cells: bool) -> list[str]:
    notes = [
        f"{player.name} are switched together and lie in different groups, so neither group's "
        "total includes them."
        for player in players.all
        if " + " in player.name
        and len({planner.structure.inputs[place].group for place in members(player.inputs)}) > 1
    ]
    if planner.columns and (outside := planner.columns.outside_headline()):
        notes.append(f"No figure of the stage {listing(outside)} is in the headline.")
    if lacks_cells:
        notes.append("The gradient function is the headline's, so only that is attributed.")
    if planner.structure.accepted:
        notes.append(
            "The booked before and after figures were accepted without being rerun. If the "
            "forecast does not reproduce them, the difference is inside the contributions."
        )
    return notes
