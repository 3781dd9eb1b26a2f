import itertools
from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from oracles import average_over, grouped_orders, lookup, random_table, valid_orders, walk_along
from runbridge.estimators.exact.owen import owen
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.game import Estimate, Game, solve
from runbridge.estimators.sums.parts import (
    add_parts,
    interactions,
    order_ranges,
    restrict,
    with_linked,
)
from structures import random_requires, random_tree, spread

SIZE = 6
seeds = pytest.mark.parametrize("seed", range(10))


def random_sum(game, seed, method=exact):
    """The estimates of three overlapping parts, and the table of their sum as one box."""
    random = np.random.default_rng(seed)
    parts, whole = [], 0
    for part in range(3):
        reads = sorted(random.choice(SIZE, random.integers(1, 5), replace=False).tolist())
        table = random_table(len(reads), 3 * seed + part, columns=2)
        whole = whole + spread(table, reads, SIZE)
        players = with_linked(game, reads)
        own = spread(table, [players.index(player) for player in reads], len(players))
        parts.append((players, solve(method(restrict(game, players)), lookup(own))))
    return parts, whole


def game_with_requires(seed):
    """Every other one has none."""
    return Game.of(SIZE, requires=random_requires(SIZE, np.random.default_rng(seed), seed % 2 / 5))


def part_of(players, table):
    return tuple(players), solve(exact(Game.of(len(players))), lookup(table))


def test_restrict_renumbers_everything():
    game = Game.of(
        5,
        tree=((0, 1), (2, (3,)), 4),
        groups=(0b00011, 0b01100, 0b01000),
        requires=(0, 0, 0, 0b00001, 0b01000),
        obstacles=(None, "it is text", None, None, None),
        headline_cells=(1, 2),
    )
    assert restrict(game, (0, 1, 4)) == Game(
        players=("x0", "x1", "x4"),
        tree=((0, 1), 2),
        groups=(0b011, 0, 0),
        requires=(0, 0, 0b001),  # through x3, which is left out
        obstacles=(None, "it is text", None),
        headline_cells=(1, 2),
    )
    assert with_linked(game, (0, 2)) == (0, 2, 3, 4)


@seeds
def test_the_sum_of_exact_parts_is_the_one_box_answer(seed):
    game = game_with_requires(seed)
    parts, whole = random_sum(game, seed)
    expected = average_over(whole, valid_orders(game.requires))
    total = add_parts(game, parts)
    np.testing.assert_allclose(total.contributions, expected, rtol=0, atol=1e-12)
    assert total.standard_error is total.half_width is total.tolerance_met is None


@seeds
def test_the_sum_of_owen_parts_is_the_one_box_answer(seed):
    game = Game.of(SIZE, tree=random_tree(range(SIZE), np.random.default_rng(seed)))
    parts, whole = random_sum(game, seed, owen)
    expected = average_over(whole, grouped_orders(game.tree))
    np.testing.assert_allclose(add_parts(game, parts).contributions, expected, 0, 1e-12)


def test_one_part_over_everyone_comes_back_unchanged():
    part = part_of(range(3), random_table(3, seed=0))
    assert add_parts(Game.of(3), [part]) is part[1]


def test_errors_add_in_quadrature_and_an_exact_part_adds_none():
    def sampled(errors, **fields):
        errors = np.array(errors, float)[:, None]
        return Estimate("kernel", "shapley", np.ones((2, 1)), errors, 2 * errors, **fields)

    first = sampled([1, 3, 5], tolerance_met=True, notes=("a", "b"), convergence=((4, 9), (8, 3)))
    second = sampled([4, 2, 12], tolerance_met=False, notes=("b",), convergence=((5, 4),))
    parts = [part_of([3], np.array([[0.0], [7.0]])), ((0, 1), first), ((1, 2), second)]
    total = add_parts(Game.of(4, groups=(0b0111,)), parts)
    assert total.contributions[:, 0].tolist() == [1, 2, 1, 7]
    assert total.standard_error[:, 0].tolist() == [1, 5, 2, 0, 13]
    assert total.half_width[:, 0].tolist() == [2, 10, 4, 0, 26]
    assert (total.method, total.tolerance_met, total.notes) == ("kernel", False, ("a", "b"))
    assert total.convergence[-1] == (13, 5)
    assert [part["inputs"] for part in total.design["parts"]] == [
        ["x3"],
        ["x0", "x1"],
        ["x1", "x2"],
    ]


@seeds
def test_order_ranges_are_the_extremes_over_all_valid_walks(seed):
    game = game_with_requires(seed)
    parts, whole = random_sum(game, seed)
    walks = np.array([walk_along(whole, order)[:, 0] for order in valid_orders(game.requires)])
    expected = np.column_stack([walks.min(axis=0), walks.max(axis=0)])
    one_box = [(tuple(range(SIZE)), solve(exact(game), lookup(whole)))]
    np.testing.assert_allclose(order_ranges(game, parts), expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(order_ranges(game, one_box), expected, rtol=0, atol=1e-12)


def test_order_ranges_of_forty_inputs_are_not_the_sum_of_each_parts_range():
    # The hub's effect in each part is the difference of two neighbours, so the sum telescopes.
    table = np.array([[(c & 1) * ((c >> 1 & 1) - (c >> 2 & 1))] for c in range(8)], float)
    parts = [part_of([0, player, player + 1], table) for player in range(1, 39)]
    assert order_ranges(Game.of(40), parts)[0].tolist() == [-1, 1]


def test_parts_too_tangled_to_search_have_no_ranges():
    estimate = part_of(range(3), random_table(3, seed=0))[1]
    parts = [((0, *pair), estimate) for pair in itertools.combinations(range(1, 30), 2)]
    assert order_ranges(Game.of(30), parts) is None


@seeds
def test_interactions_match_their_definition(seed):
    parts, whole = random_sum(Game.of(SIZE), seed)
    value, expected = whole[:, 0], np.zeros((SIZE, SIZE))
    for first, second in itertools.permutations(range(SIZE), 2):
        a, b = 1 << first, 1 << second
        for others in (c for c in range(2**SIZE) if not c & (a | b)):
            count = others.bit_count()
            weight = factorial(count) * factorial(SIZE - count - 2) / factorial(SIZE - 1)
            joint = value[others | a | b] - value[others | a] - value[others | b] + value[others]
            expected[first, second] += weight * joint
    np.testing.assert_allclose(interactions(Game.of(SIZE), parts), expected, rtol=0, atol=1e-12)


def test_both_need_every_table_and_interactions_need_every_order():
    players, estimate = part_of(range(2), random_table(2, seed=0))
    partial = [(players, estimate), (players, replace(estimate, table=None))]
    assert order_ranges(Game.of(2), partial) is None
    assert interactions(Game.of(2), partial) is None
    assert interactions(Game.of(2, requires=(0, 1)), [(players, estimate)]) is None
