"""`sampled_rows`, through whole studies, against each loan's values by brute force."""

import numpy as np
import pandas as pd
import pytest
from books import NAMES, OTHERS, by_brute_force, every_hybrid, losses, results, tapes
from oracles import grouped_orders, valid_orders
from runbridge import StudyError

SIDES = tapes(3000)
GROUPS = {"lgd": "Model", "floor": "Model"}


def sampled(sides=SIDES, fields=None, **options):
    found = results(sides, {"sampled_rows": options}, independent=True, **(fields or {}))
    return found["sampled_rows"]


def by_region(by_row, sides=SIDES):
    return by_row.groupby(pd.concat(sides).groupby("id").region.last()).sum()


@pytest.fixture(scope="module")
def exact():
    return by_brute_force(SIDES)


@pytest.fixture(scope="module")
def result():
    return sampled(fields={"groups": GROUPS})


def test_the_ends_are_exact_and_everything_adds_up(result):
    before, after = (one for _, one in every_hybrid(SIDES).iloc[[0, -1]].iterrows())
    assert (result.before, result.after) == pytest.approx((before.sum(), after.sum()), rel=1e-14)
    assert result.contributions.sum() == pytest.approx(result.gap, rel=1e-12)
    rows, regions = result.by_row(), result.by("region")
    np.testing.assert_allclose(rows.sum(axis=1)[after.index], after - before, atol=1e-8)
    np.testing.assert_allclose(regions.sum(axis=1), by_region(after - before), rtol=1e-12)
    for table in (rows, regions):
        np.testing.assert_allclose(table.sum(), result.contributions, rtol=1e-10)


def test_rows_add_up_to_the_breakdowns_that_the_study_names():
    result = sampled(fields={"rows": {"by": ["grade", "region"]}})
    np.testing.assert_allclose(by_region(result.by_row()), result.by("region"), rtol=1e-9)


def test_an_input_gets_nothing_from_a_row_that_it_cannot_move(result):
    rows, both = result.by_row(), SIDES[0].merge(SIDES[1], on="id").set_index("id")
    assert not rows.loc[both.index, ["loans.new", "loans.exited"]].any().any()
    assert not rows.loc[both.index[both.grade_x == both.grade_y], "loans.grades"].any()


@pytest.mark.parametrize("budget", [3.5, 4, 6, 12])
def test_the_budget_counts_every_row_that_the_forecast_receives(budget):
    rows = []

    def counting(loans, stress, lgd, floor):
        rows.append(len(loans))
        return losses(loans, stress, lgd, floor)

    books = sampled(fields={"model": counting}, budget=budget).runs.books
    assert books == pytest.approx(sum(rows) / 3000, abs=0.01)
    assert 0.8 * budget < books <= budget


@pytest.mark.slow
def test_intervals_hold_and_estimates_have_no_bias(exact):
    held, errors = {"inputs": [], "regions": []}, []
    truth = {"inputs": exact.sum(), "regions": by_region(exact).stack()}
    for seed in range(20):
        result = sampled(seed=seed)
        errors.append((result.contributions - truth["inputs"]) / result.standard_error)
        for name, ends in (("inputs", result.interval), ("regions", result.interval_by("region"))):
            held[name] += list(truth[name].between(*ends.loc[truth[name].index].T.to_numpy()))
    assert all(0.9 <= np.mean(one) <= 0.99 for one in held.values()), held
    assert np.abs(np.mean(errors, axis=0)).max() < 3.5 / np.sqrt(len(errors))


@pytest.mark.parametrize(
    ("options", "fields", "orders", "rule"),
    [
        ({}, {}, None, "shapley"),
        ({"grouped": True}, {"groups": GROUPS}, grouped_orders(((0, 1, 2, 3), 4, (5, 6))), "owen"),
        ({}, {"requires": {"lgd": ["stress"]}}, valid_orders([0] * 5 + [16, 0]), "precedence"),
    ],
)
def test_each_rule_is_estimated(options, fields, orders, rule):
    result, expected = (
        sampled(fields=fields, budget=8, **options),
        by_brute_force(SIDES, orders=orders),
    )
    assert result.rule == rule
    assert ((result.contributions - expected.sum()).abs() < 4 * result.standard_error).all()
    assert (result.standard_error < 0.01 * abs(result.gap)).all()


def test_a_few_huge_loans_do_not_spoil_it():
    huge = [f"L{number:05}" for number in range(0, 3300, 400)]
    sides = [side.assign(balance=side.balance * (1 + 999 * side.id.isin(huge))) for side in SIDES]
    result, expected = sampled(sides), by_brute_force(sides).sum()
    assert np.linalg.norm(result.contributions - expected) < 0.03 * np.linalg.norm(expected)


def test_a_larger_budget_extends_a_smaller_one_and_a_tolerance_stops_early(tmp_path):
    fields = {"store": tmp_path / "store.db"}
    small, large = (sampled(fields=fields, budget=budget) for budget in (4, 8))
    assert large.runs.reused == small.runs.needed
    assert (large.standard_error < small.standard_error).all()
    widest = (small.interval.high - small.contributions).max()
    met = sampled(fields=fields, budget=12, tolerance=2 * widest)
    assert met.tolerance_met and met.runs.books < 6
    missed = sampled(fields=fields, budget=4, tolerance=widest / 10)
    assert missed.tolerance_met is False and "ended before the tolerance" in missed.notes[-1]


def test_a_budget_that_covers_every_version_gives_the_exact_answer(exact):
    result = sampled(budget=40)
    np.testing.assert_allclose(result.by_row().loc[exact.index, NAMES], exact, atol=1e-9)
    assert not result.standard_error.any()


def test_it_works_when_only_the_table_or_only_other_inputs_change():
    same = {name: (pair[0], pair[0]) for name, pair in OTHERS.items()}
    for sides, others in ((SIDES, same), (SIDES[:1] * 2, OTHERS)):
        methods = {"sampled_rows": {}, "exact": {}}
        found, known = results(sides, methods, others=others, independent=True).values()
        errors = (found.contributions - known.contributions).abs()
        assert (errors <= 4 * found.standard_error + 1e-6).all()


def test_what_it_cannot_do_is_refused_before_any_run():
    def never(loans, stress, lgd, floor):
        raise AssertionError

    with pytest.raises(StudyError, match=r"budget of 2 books is too small.*at least 3"):
        sampled(fields={"model": never}, budget=2)
    with pytest.raises(StudyError, match="independent = true"):
        results(SIDES, {"sampled_rows": {}}, model=never)
