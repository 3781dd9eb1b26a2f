import numpy as np
import pytest
from oracles import lookup, random_table, walk_along
from runbridge.errors import StudyError
from runbridge.estimators.exact.walk import walk
from runbridge.estimators.game import Game, solve


@pytest.mark.parametrize("size", [1, 2, 6])
def test_it_switches_one_input_a_run_in_the_games_order(size):
    game, table = Game.of(size), random_table(size, seed=size, columns=2)
    estimate = solve(walk(game, budget=size + 1), lookup(table))
    np.testing.assert_array_equal(estimate.contributions, walk_along(table, range(size)))
    assert len(next(walk(game)).hybrids) == size + 1
    assert estimate.design["order"] == list(game.players)


def test_an_order_must_respect_requires():
    assert list(next(walk(Game.of(3, requires=(0, 0, 0b011)))).hybrids) == [0, 1, 3, 7]
    with pytest.raises(StudyError, match="switches x0 before x2"):
        next(walk(Game.of(3, requires=(0b100, 0, 0))))


def test_a_small_budget_is_told_the_least_that_works():
    with pytest.raises(StudyError, match="Raise it to 6"):
        next(walk(Game.of(5), budget=5))
