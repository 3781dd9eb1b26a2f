from math import comb

import numpy as np
import pytest
from oracles import lookup, random_table
from runbridge.errors import StudyError
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.game import Game, membership, solve
from runbridge.estimators.sampled.kernel import Regression, kernel


@pytest.mark.parametrize("size", [4, 5, 6, 7, 12, 20, 41])
def test_an_additive_game_is_exact_from_the_least_budget(size):
    effects = np.random.default_rng(size).normal(size=(size, 1))
    for seed in range(30):
        estimator = kernel(Game.of(size), budget=2 * size + 4, seed=seed)
        found = solve(estimator, lambda hybrids: 100 + membership(hybrids, size) @ effects)
        assert found.contributions == pytest.approx(effects, abs=1e-9)
        assert found.half_width == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("size", [5, 6])
def test_the_regression_on_every_pair_is_the_shapley_value(size):
    game, table = Game.of(size), random_table(size, 0)
    regression = Regression(game, np.random.default_rng(0))
    regression.extend(2**size)
    fit = regression.fit(table[regression.coalitions])
    assert sorted(regression.coalitions) == list(range(2**size))
    assert fit.contributions == pytest.approx(solve(exact(game), lookup(table)).contributions)
    assert not fit.half_width.any()


def test_the_kept_design_solves_the_constrained_regression():
    size, table = 10, random_table(10, 1)[:, 0]
    found = solve(kernel(Game.of(size), budget=120), lookup(table[:, None]))
    pairs = [int(pair, 16) for pair in found.design["pairs"]]
    coalitions = pairs + [1023 ^ pair for pair in pairs]
    present = membership(coalitions, size)
    sizes = present.sum(axis=1).astype(int)
    kernel_weights = np.array([(size - 1) / (comb(size, n) * n * (size - n)) for n in sizes])
    chances = np.array([np.sum(sizes == n) / comb(size, n) for n in sizes])
    weights = kernel_weights / chances
    assert weights == pytest.approx(np.tile(found.design["weights"], 2))
    system = np.ones((size + 1, size + 1))
    system[:size, :size], system[size, size] = present.T * weights @ present, 0
    targets = np.append(present.T * weights @ (table[coalitions] - table[0]), table[-1] - table[0])
    assert found.contributions[:, 0] == pytest.approx(np.linalg.solve(system, targets)[:size])


def test_without_a_tolerance_there_is_one_round_with_no_repeats():
    ask = next(kernel(Game.of(11)))
    assert len(set(ask.hybrids)) == len(ask.hybrids) == 1024 and ask.most_runs is None


def test_requires_is_refused():
    with pytest.raises(StudyError, match="kernel cannot honour `requires`"):
        next(kernel(Game.of(3, requires=(0, 1, 0))))
