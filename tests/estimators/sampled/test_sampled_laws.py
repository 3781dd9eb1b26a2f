"""What permutation, kernel and surrogate all promise."""

import json
import re

import numpy as np
import pytest
from oracles import lookup, random_table
from runbridge.errors import StudyError
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.game import Game, membership, solve
from runbridge.estimators.sampled.kernel import kernel
from runbridge.estimators.sampled.permutation import permutation
from runbridge.estimators.surrogate.estimator import surrogate

pytestmark = pytest.mark.parametrize("method", [permutation, kernel, surrogate])
SIZE = 10
GAME = Game.of(SIZE)
SWITCHED = membership(range(2**SIZE), SIZE)


def forecast(seed):
    """A smooth floor on a sum of two products: interactions of every order."""
    moves = np.random.default_rng(seed).normal(0, 0.25, (SIZE, 2))
    total = np.exp(SWITCHED @ moves).sum(axis=1, keepdims=True)
    return np.logaddexp(3 * total, 3 * np.median(total))


def shapley(table):
    return solve(exact(GAME), lookup(table)).contributions


def watched(estimator, evaluate):
    """The estimate, and the hybrids of each round."""
    rounds = []
    return solve(estimator, lambda asked: rounds.append(list(asked)) or evaluate(asked)), rounds


def runs(rounds):
    return {hybrid for asked in rounds for hybrid in asked}


@pytest.mark.parametrize("budget", [38, 61, 150])
def test_reconciles_within_the_budget_under_a_base_of_billions(method, budget):
    table = 4e9 + 1e3 * forecast(0)
    found, rounds = watched(method(GAME, budget=budget), lookup(table))
    assert budget - 18 < len(runs(rounds)) <= budget
    assert found.contributions.sum() == pytest.approx((table[-1] - table[0]).item(), abs=1e-8)
    assert np.linalg.norm(found.contributions - shapley(table)) < 0.2 * np.linalg.norm(
        shapley(table)
    )
    assert found.convergence[-1] == (len(runs(rounds)), pytest.approx(found.half_width.max()))
    assert (found.method, found.rule, found.tolerance_met) == (method.__name__, "shapley", None)
    assert json.loads(json.dumps(found.design)) == found.design


def test_a_larger_budget_extends_a_smaller_one(method):
    evaluate = lookup(forecast(1))
    made = [runs(watched(method(GAME, budget=n), evaluate)[1]) for n in (40, 59, 90, 131)]
    assert made[0] < made[1] < made[2] < made[3]


def test_a_tolerance_only_cuts_the_same_sequence_short(method):
    evaluate = lookup(forecast(1))
    whole, rounds = watched(method(GAME, budget=260), evaluate)
    tolerance = whole.convergence[-2][1] * 1.001
    stopped, fewer = watched(method(GAME, budget=260, tolerance=tolerance), evaluate)
    assert runs(fewer) < runs(rounds)
    assert stopped.tolerance_met and stopped.half_width.max() <= tolerance
    assert stopped.convergence == whole.convergence[: len(stopped.convergence)]


def test_says_when_the_budget_ended_first(method):
    found = solve(method(GAME, budget=60, tolerance=1e-9), lookup(forecast(2)))
    assert found.tolerance_met is False
    assert "budget of 60 runs ended before the tolerance" in found.notes[0]


def test_one_seed_gives_one_answer(method):
    first, again, other = (
        solve(method(GAME, budget=60, seed=seed), lookup(random_table(SIZE, 0))).contributions
        for seed in (5, 5, 6)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_swapping_before_and_after_flips_every_sign(method):
    forward, backward = (
        solve(method(GAME, budget=80), lookup(table)) for table in (forecast(3), forecast(3)[::-1])
    )
    assert backward.contributions == pytest.approx(-forward.contributions, abs=1e-7)
    assert backward.half_width == pytest.approx(forward.half_width, rel=1e-4)


def test_units_and_names_change_nothing(method):
    plain = solve(method(GAME, budget=80), lookup(forecast(4)))
    renamed = Game.of(SIZE, players=tuple("jihgfedcba"))
    scaled = solve(method(renamed, budget=80), lookup(7e6 - 3e5 * forecast(4)))
    assert scaled.contributions / -3e5 == pytest.approx(plain.contributions, abs=1e-7)


def test_null_and_symmetric_inputs_are_right_within_their_intervals(method):
    table = np.exp(SWITCHED @ [0, 0.3, 0.3, -0.2, 0.1, 0.4, -0.5, 0.2, 0.1, -0.1])[:, None] ** 2
    table += np.sqrt(table)
    found = solve(method(GAME, budget=160), lookup(table))
    shares, width = found.contributions[:, 0], found.half_width[:, 0]
    assert abs(shares[0]) <= min(1.5 * width[0], 0.05 * np.abs(shares).max())
    assert abs(shares[1] - shares[2]) <= width[1] + width[2]


def test_cells_reconcile_and_keep_the_sums_between_them(method):
    first, second, overlay = forecast(5), -forecast(6), 2 * SWITCHED[:, [3]]
    total = first + second + overlay
    constant = np.ones_like(total)
    others = [first + overlay, 2 * total, first / second, 0 * constant, 5 * constant]
    table = np.hstack([total, first, second, overlay, *others])
    game = Game.of(SIZE, groups=(0b111, 0, 2**SIZE - 1), headline_cells=(1, 2, 3))
    found = solve(method(game, budget=160), lookup(table))
    shares = found.contributions
    assert shares.sum(axis=0) == pytest.approx(table[-1] - table[0], abs=1e-9)
    assert shares[:, 1:4].sum(axis=1) == pytest.approx(shares[:, 0], abs=1e-9)
    assert shares[:, 1] + shares[:, 3] == pytest.approx(shares[:, 4], abs=1e-9)
    assert shares[:, 5] == pytest.approx(2 * shares[:, 0], abs=1e-9)
    assert shares[:, 3] == pytest.approx(2 * np.eye(SIZE)[3], abs=1e-5)
    assert not shares[:, 7:].any() and not found.half_width[:, 7:].any()
    assert found.half_width[-2:] == pytest.approx(0, abs=1e-7)  # no inputs, and all of them
    errors = np.abs(game.rows() @ (shares - shapley(table)))
    assert np.mean(errors[:11, :7] <= found.half_width[:11, :7] + 1e-9) > 0.85
    if method is not surrogate:  # which learns from the cells
        headline = solve(method(GAME, budget=160), lookup(total))
        assert found.contributions[:, :1] == pytest.approx(headline.contributions, abs=1e-7)


def test_a_constant_forecast_and_a_zero_gap(method):
    found = solve(method(GAME, budget=60), lookup(np.full((2**SIZE, 1), 3e9)))
    assert not found.contributions.any() and not found.half_width.any()
    table = forecast(7) - SWITCHED[:, :1] * (forecast(7)[-1] - forecast(7)[0])
    found = solve(method(GAME, budget=100), lookup(table))
    assert found.contributions.sum() == pytest.approx(0, abs=1e-12)
    assert np.linalg.norm(found.contributions - shapley(table)) < 0.1 * np.linalg.norm(
        shapley(table)
    )


@pytest.mark.parametrize("tolerance", [None, 1e-12])
@pytest.mark.parametrize("size", [1, 2, 3, 4, 6])
def test_a_budget_that_covers_every_hybrid_is_exact(method, size, tolerance):
    game, evaluate = Game.of(size), lookup(random_table(size, 0, columns=2))
    found, rounds = watched(method(game, budget=2**size, tolerance=tolerance), evaluate)
    assert found.contributions == pytest.approx(solve(exact(game), evaluate).contributions)
    assert len(runs(rounds)) == 2**size
    assert found.half_width.shape == (size, 2) and not found.half_width.any()
    assert "exact" in found.notes[0]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 9])
def test_a_refusal_names_the_least_budget_that_works(method, size):
    game, evaluate = Game.of(size), lookup(random_table(size, 1))
    with pytest.raises(StudyError, match="too small") as refusal:
        next(method(game, budget=1))
    least = int(re.findall(r"\d+", str(refusal.value))[-1])
    with pytest.raises(StudyError, match=f"at least {least}"):
        next(method(game, budget=least - 1))
    for budget in (least, max(least, min(2**size - 1, 40))):
        found, rounds = watched(method(game, budget=budget), evaluate)
        assert len(runs(rounds)) <= budget and np.isfinite(found.half_width).all()


def test_a_hundred_inputs(method):
    effects = np.random.default_rng(0).normal(size=100)

    def evaluate(hybrids):
        switched = membership(hybrids, 100)
        return (switched @ effects + 3 * switched[:, 0] * switched[:, 99])[:, None]

    found = solve(method(Game.of(100), budget=398 if method is permutation else 204), evaluate)
    assert found.contributions[:, 0] == pytest.approx(
        effects + 1.5 * np.isin(range(100), (0, 99)), abs=1e-5
    )


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (201, {}, "at most 200 changed inputs"),
        (5, {"tolerance": float("nan")}, "tolerance is nan"),
        (5, {"tolerance": -1}, "tolerance is -1"),
        (5, {"seed": -1}, "seed is -1"),
    ],
)
def test_bad_options_are_refused(method, size, options, message):
    with pytest.raises(StudyError, match=message):
        next(method(Game.of(size), **options))


def test_intervals_hold_about_95_times_in_100(method):
    held = []
    for seed in range(12 if method is surrogate else 100):
        table = forecast(seed)
        found = solve(method(GAME, budget=80, seed=seed), lookup(table))
        held.append(np.abs(found.contributions - shapley(table)) <= found.half_width)
    assert 0.9 <= np.mean(held) < 0.995


def test_a_floor_that_rarely_binds_is_found_or_warned_of(method):
    effects = np.array([5, 4, 3, 2, 2, 1, -5, -4, -3, -2, -1, -1])
    table = np.maximum(10 + membership(range(2**12), 12) @ effects, 0)[:, None]
    truth = solve(exact(Game.of(12)), lookup(table)).contributions
    for seed in range(3 if method is surrogate else 40):
        found = solve(method(Game.of(12), budget=300, tolerance=0.01, seed=seed), lookup(table))
        if np.abs(found.contributions - truth).max() > 3 * found.half_width.max():
            assert method is not surrogate and "do not cover" in found.notes[-1]
