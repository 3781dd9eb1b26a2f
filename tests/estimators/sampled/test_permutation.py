from collections import Counter

import numpy as np
import pytest
from oracles import average_over, grouped_orders, lookup, random_table, valid_orders, walk_along
from runbridge.errors import StudyError
from runbridge.estimators.game import Game, members, membership, solve
from runbridge.estimators.sampled import orders
from runbridge.estimators.sampled.permutation import permutation
from scipy.stats import chisquare

TREE = ((0, 1, (2, 3)), 4, (5, 6, 7))
ZIGZAG = (0, 0, 0b00011, 0b00010, 0)  # cannot be split into parts in sequence or unrelated
FAN_AND_CHAIN = (0, 0b00001, 0b00001, 0, 0b01000)
DIAMOND = (0b11000, 0, 0, 0b00010, 0b00010)


@pytest.mark.parametrize(
    ("options", "per_block"),
    [({"antithetic": False}, 1), ({}, 2), ({"stratified": True}, 20)],
)
def test_the_estimate_and_its_error_follow_from_the_kept_orders(options, per_block):
    table = random_table(10, 0, columns=2)
    game = Game.of(10, groups=(0b1011,))
    found = solve(permutation(game, budget=500, **options), lookup(table))
    walks = np.array([walk_along(table, order) for order in found.design["orders"]])
    blocks = game.rows() @ walks.reshape(-1, per_block, 10, 2).mean(axis=1)
    assert found.design["orders_per_block"] == per_block
    assert found.contributions == pytest.approx(walks.mean(axis=0))
    assert found.standard_error == pytest.approx(blocks.std(axis=0, ddof=1) / len(blocks) ** 0.5)


def test_each_order_comes_with_its_reverse():
    kept = solve(permutation(Game.of(8), budget=90), lookup(random_table(8, 0))).design["orders"]
    assert kept[1::2] == [order[::-1] for order in kept[::2]]


def test_a_stratified_block_puts_each_input_in_each_position():
    estimator = permutation(Game.of(9), budget=300, stratified=True, antithetic=False)
    kept = solve(estimator, lookup(random_table(9, 0))).design["orders"]
    assert (np.sort(np.reshape(kept, (-1, 9, 9)), axis=1) == np.arange(9)[:, None]).all()


def test_a_null_input_gets_exactly_nothing():
    table = np.repeat(random_table(7, 0), 2, axis=0)
    found = solve(permutation(Game.of(8), budget=60), lookup(table))
    assert found.contributions[0, 0] == found.half_width[0, 0] == 0


def test_without_a_tolerance_there_is_one_round():
    ask = next(permutation(Game.of(20)))
    assert 1024 - 38 < len(set(ask.hybrids)) <= 1024 and ask.most_runs is None


@pytest.mark.parametrize("stratified", [False, True])
def test_grouped_orders_estimate_the_owen_value(stratified):
    game, table = Game.of(8, tree=TREE), random_table(8, 1)
    allowed = grouped_orders(TREE)
    options = {"grouped": True, "stratified": stratified, "antithetic": not stratified}
    found = [
        solve(permutation(game, budget=44, seed=n, **options), lookup(table)) for n in range(150)
    ]
    assert {tuple(order) for each in found for order in each.design["orders"]} <= set(allowed)
    assert found[0].rule == "owen"
    shares = np.array([each.contributions for each in found])
    errors = np.abs(shares.mean(axis=0) - average_over(table, allowed))
    assert (errors < 4 * shares.std(axis=0) / 150**0.5).all()
    whole = solve(permutation(game, **options), lookup(table))
    assert whole.contributions == pytest.approx(average_over(table, allowed))


@pytest.mark.parametrize("requires", [ZIGZAG, FAN_AND_CHAIN, DIAMOND])
def test_valid_orders_are_equally_likely(requires):
    draw, random = orders.valid_orders(Game.of(5, requires=requires)), np.random.default_rng(0)
    for side in zip(*(draw(random) for _ in range(1500)), strict=True):
        counts = Counter(map(tuple, side))
        assert set(counts) == set(valid_orders(requires))
        assert chisquare(list(counts.values())).pvalue > 0.001


def test_a_wide_fan_runs_valid_hybrids_only():
    requires = (0,) + (1,) * 69 + (0,) * 10

    def evaluate(hybrids):
        assert not any(
            requires[player] & ~hybrid for hybrid in hybrids for player in members(hybrid)
        )
        switched = membership(hybrids, 80)
        return switched[:, [0]] * switched[:, [79]]

    found = solve(permutation(Game.of(80, requires=requires), budget=20_000), evaluate)
    assert found.rule == "precedence"
    # The hub is the first of its 70, so the free input precedes it in 1 order of 71.
    assert found.contributions[[0, 79], 0] == pytest.approx([1 / 71, 70 / 71], abs=0.025)


def test_a_budget_that_covers_the_valid_hybrids_is_exact():
    table = random_table(5, 2)
    found = solve(permutation(Game.of(5, requires=ZIGZAG), budget=16), lookup(table))
    assert found.contributions == pytest.approx(average_over(table, valid_orders(ZIGZAG)))


def test_what_cannot_be_sampled_evenly_is_refused():
    fence = tuple(0b101 << player - 1 if player % 2 else 0 for player in range(41))
    with pytest.raises(StudyError, match="cannot sample the valid orders evenly"):
        next(permutation(Game.of(41, requires=fence)))
    for option in ("grouped", "stratified"):
        with pytest.raises(StudyError, match=f"`{option}`.*`requires`"):
            next(permutation(Game.of(5, requires=ZIGZAG), **{option: True}))
