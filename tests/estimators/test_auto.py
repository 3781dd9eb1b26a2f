import numpy as np
import pytest
from oracles import average_over, grouped_orders, lookup, random_table
from runbridge.errors import StudyError
from runbridge.estimators.auto import auto
from runbridge.estimators.game import Game, solve


@pytest.mark.parametrize(
    ("size", "requires", "budget", "method", "rule"),
    [
        (10, 0, None, "exact", "shapley"),
        (11, 0, 2048, "exact", "shapley"),
        (5, 0, 31, "surrogate", "shapley"),
        (6, 1, 48, "exact", "precedence"),
        (6, 1, 47, "permutation", "precedence"),
    ],
)
def test_says_what_it_chose(size, requires, budget, method, rule):
    game = Game.of(size, requires=(0, requires) + (0,) * (size - 2))
    found = solve(auto(game, budget=budget), lookup(random_table(size, 0)))
    assert (found.method, found.rule) == (method, rule)
    assert found.notes[0].startswith(f"auto chose {method}: ")


def test_the_default_budget_is_1024():
    assert next(auto(Game.of(11))).most_runs == 1024


def test_groups_never_change_the_rule():
    table = random_table(4, 0)
    found = solve(auto(Game.of(4, tree=((0, 1, 2), 3)), tolerance=1), lookup(table))
    assert np.allclose(found.contributions, average_over(table, grouped_orders((0, 1, 2, 3))))
    assert found.tolerance_met


@pytest.mark.parametrize(("size", "least"), [(2, 4), (12, 28)])
def test_too_small_a_budget_names_the_least(size, least):
    with pytest.raises(StudyError, match=f"at least {least}"):
        next(auto(Game.of(size), budget=0))
