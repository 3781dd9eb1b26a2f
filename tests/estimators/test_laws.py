"""The laws of attribution, on random games with interactions of every order."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import lookup, random_table
from runbridge.estimators.exact.owen import owen
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.exact.walk import walk
from runbridge.estimators.game import Game, members, solve
from runbridge.estimators.gradient.gradient_shap import gradient_shap
from runbridge.estimators.gradient.integrated_gradients import integrated_gradients
from runbridge.estimators.gradient.mixed import mixed
from smooth import Model
from structures import random_requires, random_tree, renumbered, spread

SIZE = 5
pytestmark = pytest.mark.parametrize("seed", range(8))


def rules(*names):
    return pytest.mark.parametrize("rule", names)


ORDER_FREE = ("shapley", "owen", "precedence", "path", "expected", "mixed", "mixed_owen")
every_rule = rules("walk", *ORDER_FREE)
METHODS = {"walk": walk, "shapley": exact, "owen": owen, "precedence": exact}
GRADIENT_METHODS = {
    "path": (integrated_gradients, {}),
    "expected": (gradient_shap, {"draws": 8}),
    "mixed": (mixed, {}),
    "mixed_owen": (mixed, {"grouped": True}),
}


def random_game(rule, seed):
    random = np.random.default_rng(seed)
    game = Game.of(SIZE, tree=random_tree(range(SIZE), random))
    if rule == "precedence":
        return replace(game, requires=random_requires(SIZE, random))
    if rule.startswith("mixed"):
        return replace(game, obstacles=(None, None, "it is text", None, "it is text"))
    return game


def attribute(rule, game, table):
    """The gradient methods see the table's multilinear extension."""
    if rule in METHODS:
        return solve(METHODS[rule](game), lookup(table)).contributions

    def extension(*fractions):
        values = table
        for fraction in fractions:
            values = (1 - fraction) * values[::2] + fraction * values[1::2]
        return values[0]

    method, options = GRADIENT_METHODS[rule]
    return Model(extension, [0] * SIZE, [1] * SIZE).solve(method, game, **options).contributions


def assert_same(rule, actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12 if rule in METHODS else 1e-8)


@rules("walk", *(rule for rule in ORDER_FREE if rule != "expected"))
def test_contributions_sum_to_the_gap(rule, seed):
    table = random_table(SIZE, seed, columns=2)
    total = attribute(rule, random_game(rule, seed), table).sum(axis=0)
    assert_same(rule, total, table[-1] - table[0])


@every_rule
def test_a_null_input_gets_nothing(rule, seed):
    null = seed % SIZE
    table = spread(random_table(SIZE - 1, seed), [p for p in range(SIZE) if p != null], SIZE)
    assert_same(rule, attribute(rule, random_game(rule, seed), table)[null], 0)


@rules(*ORDER_FREE)
def test_symmetric_inputs_get_the_same(rule, seed):
    game = replace(random_game(rule, seed), tree=((0, 1, 2), (3, 4)))
    if rule == "precedence":
        game = replace(game, requires=(0b100, 0b100, 0, 0b011, 0))
    table = random_table(SIZE, seed)
    contributions = attribute(rule, game, table + spread(table, [1, 0, 2, 3, 4], SIZE))
    assert_same(rule, contributions[0], contributions[1])


@every_rule
def test_attribution_is_linear(rule, seed):
    game = random_game(rule, seed)
    first, second = random_table(SIZE, seed), random_table(SIZE, seed + 100)
    expected = 2 * attribute(rule, game, first) - 3 * attribute(rule, game, second)
    assert_same(rule, attribute(rule, game, 2 * first - 3 * second), expected)


@rules(*ORDER_FREE)
def test_swapping_before_and_after_flips_every_sign(rule, seed):
    game, table = random_game(rule, seed), random_table(SIZE, seed)
    # Going back, an input must be undone before those that it required.
    reverse = tuple(
        sum(1 << other for other in range(SIZE) if game.requires[other] >> player & 1)
        for player in range(SIZE)
    )
    back = attribute(rule, replace(game, requires=reverse), table[::-1])
    assert_same(rule, back, -attribute(rule, game, table))


@rules(*ORDER_FREE)
def test_renaming_and_reordering_the_inputs_changes_nothing(rule, seed):
    game, table = random_game(rule, seed), random_table(SIZE, seed)
    new = np.random.default_rng(seed).permutation(SIZE).tolist()
    old = np.argsort(new)
    shuffled = replace(
        game,
        players=tuple("vwxyz"),
        tree=renumbered(game.tree, new),
        requires=tuple(sum(1 << new[p] for p in members(game.requires[each])) for each in old),
        obstacles=tuple(game.obstacles[each] for each in old),
    )
    moved = attribute(rule, shuffled, spread(table, new, SIZE))
    assert_same(rule, moved[new], attribute(rule, game, table))


def test_integrated_gradients_is_shapley_where_each_input_acts_linearly(seed):
    game, table = Game.of(SIZE), random_table(SIZE, seed, columns=2)
    assert_same("path", attribute("path", game, table), attribute("shapley", game, table))
