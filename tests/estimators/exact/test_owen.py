import itertools

import numpy as np
import pytest
from oracles import average_over, grouped_orders, lookup, random_table
from runbridge.errors import StudyError
from runbridge.estimators.exact.owen import owen, owen_runs
from runbridge.estimators.game import Game, coalition_of, solve
from structures import random_tree

PAPER = ((0, 1, 2, 3), (4, 5, 6, 7), (8, 9, 10, 11), (12, 13, 14, 15), (16, 17, 18))
TREES = [
    (0,),
    (0, 1, 2, 3),
    (((0, 1, 2),),),
    ((0,), (1, 2)),
    (0, (1, (2, (3, (4, 5))))),
    *(random_tree(range(7), np.random.default_rng(seed)) for seed in range(15)),
]


@pytest.mark.parametrize("tree", TREES, ids=str)
def test_it_is_the_average_over_orders_that_keep_groups_together(tree):
    size = coalition_of(tree).bit_count()
    game, table = Game.of(size, tree=tree), random_table(size, seed=1, columns=2)
    orders = grouped_orders(tree)
    visited = {coalition_of(order[:end]) for order in orders for end in range(size + 1)}
    estimate = solve(owen(game), lookup(table))
    np.testing.assert_allclose(estimate.contributions, average_over(table, orders), 0, 1e-12)
    assert list(next(owen(game)).hybrids) == sorted(visited)
    assert owen_runs(tree) == len(visited)
    assert (estimate.table is not None) == (len(visited) == 2**size)


def test_the_papers_hierarchy_takes_1024_runs():
    asked = next(owen(Game.of(19, tree=PAPER), budget=1024)).hybrids
    assert len(asked) == len(set(asked)) == 1024


def test_group_totals_are_the_shapley_values_of_the_game_between_groups():
    table = random_table(19, seed=2)
    contributions = solve(owen(Game.of(19, tree=PAPER)), lookup(table)).contributions
    unions = [[PAPER[g] for g in range(5) if chosen >> g & 1] for chosen in range(32)]
    between = table[[coalition_of(groups) for groups in unions]]
    totals = [contributions[list(group)].sum(axis=0) for group in PAPER]
    expected = average_over(between, itertools.permutations(range(5)))
    np.testing.assert_allclose(totals, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("game", "budget", "message"),
    [
        (Game.of(19, tree=PAPER), 1023, "1,024 runs, more than the budget of 1,023"),
        (Game.of(80), None, "limit of 1,048,576"),
        (Game.of(2, requires=(0, 1)), None, "owen cannot honour `requires`"),
    ],
)
def test_refusals_come_before_any_run(game, budget, message):
    with pytest.raises(StudyError, match=message):
        next(owen(game, budget=budget))
