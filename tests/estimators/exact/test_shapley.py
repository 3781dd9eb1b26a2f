import itertools

import numpy as np
import pytest
from oracles import average_over, lookup, random_table, valid_orders
from runbridge.errors import StudyError
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.game import Game, solve
from structures import random_requires


@pytest.mark.parametrize("size", range(1, 7))
def test_it_is_the_average_over_all_orders(size):
    table = random_table(size, seed=size, columns=3)
    estimate = solve(exact(Game.of(size)), lookup(table))
    expected = average_over(table, itertools.permutations(range(size)))
    np.testing.assert_allclose(estimate.contributions, expected, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(estimate.table, table[:, 0])
    assert estimate.rule == "shapley"


@pytest.mark.parametrize("seed", range(20))
def test_requires_averages_over_the_valid_orders_and_runs_nothing_else(seed):
    requires = random_requires(6, np.random.default_rng(seed))
    game, table = Game.of(6, requires=requires), random_table(6, seed, columns=2)
    orders = valid_orders(requires)
    visited = {sum(1 << p for p in order[:end]) for order in orders for end in range(7)}
    estimate = solve(exact(game), lookup(table))
    np.testing.assert_allclose(estimate.contributions, average_over(table, orders), 0, 1e-12)
    assert sorted(next(exact(game)).hybrids) == sorted(visited)
    assert set(np.flatnonzero(~np.isnan(estimate.table))) == visited
    assert estimate.rule == ("precedence" if any(requires) else "shapley")


def test_a_chain_of_seventy_requirements_is_a_walk():
    game = Game.of(70, requires=(0, *(1 << player for player in range(69))))
    estimate = solve(exact(game), lambda asked: np.array([[c.bit_count() ** 2.0] for c in asked]))
    np.testing.assert_array_equal(estimate.contributions[:, 0], 2 * np.arange(70) + 1)
    assert estimate.table is None


def test_a_base_in_billions_does_not_swamp_a_small_gap():
    table = np.round(random_table(8, seed=0) * 1024) / 1024
    small = solve(exact(Game.of(8)), lookup(table))
    large = solve(exact(Game.of(8)), lookup(table + 1e10))
    np.testing.assert_array_equal(large.contributions, small.contributions)


def test_the_limit_is_twenty_inputs_and_the_refusal_names_cheaper_methods():
    assert len(next(exact(Game.of(20))).hybrids) == 2**20
    with pytest.raises(StudyError, match=r"2,097,152 runs.*limit of 1,048,576.*surrogate"):
        next(exact(Game.of(21), budget=10**9))


@pytest.mark.parametrize("budget", [0, 15])
def test_a_budget_below_the_table_is_refused(budget):
    assert len(next(exact(Game.of(4), budget=16)).hybrids) == 16
    with pytest.raises(StudyError, match=f"16 runs, more than the budget of {budget}"):
        next(exact(Game.of(4), budget=budget))


def test_under_requires_only_valid_hybrids_count_against_the_budget():
    game = Game.of(4, requires=(0, 1, 0, 0))
    assert len(next(exact(game, budget=12)).hybrids) == 12
    with pytest.raises(StudyError, match="budget of 11"):
        next(exact(game, budget=11))


def test_more_valid_orders_than_a_float_can_count():
    """24 orders of each four players, 230 times over."""
    requires = tuple(0b1111 << player // 4 * 4 >> 4 if player > 3 else 0 for player in range(920))
    game = Game.of(920, requires=requires)
    found = solve(exact(game), lambda asked: np.array([[one.bit_count() ** 2.0] for one in asked]))
    assert found.contributions[:, 0] == pytest.approx(np.arange(920) // 4 * 8 + 4)
