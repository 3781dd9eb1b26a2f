"""A lifetime allowance through a command."""

import csv
import runpy
import tomllib

import numpy as np
import pytest
import runbridge

pytestmark = pytest.mark.slow

LOAN = {
    "grade": "A",
    "interest_rate": "0",
    "installment": "100",
    "balance": "200",
    "loan_status": "Current",
}


@pytest.fixture(scope="module")
def script(copy_example):
    return runpy.run_path(str(copy_example("cecl") / "allowance.py"))


def test_a_two_month_loan_matches_a_calculation_by_hand(script):
    default = 1 - 0.9 ** (1 / 12)
    expected = 0.8 * default * (200 + (1 - default) * 0.988 * 100)
    loans = [LOAN, {**LOAN, "loan_status": "Charged Off"}]
    assert script["allowance"](loans, {"A": 0.1}, [5.0], 0.8) == {"A": pytest.approx(expected)}


def test_the_forecast_reverts_to_the_long_run_in_a_year(script):
    multiples = [script["stress"]([9.0, 9.0], month) for month in (0, 5, 6, 11, 17, 50)]
    assert multiples[0] == multiples[1] > multiples[2] > multiples[3] > multiples[4]
    assert multiples[4] == multiples[5] == 1


def test_the_term_is_found_from_the_installment(script):
    assert script["months_left"](10_000, 0.12 / 12, 332.14) == 36
    assert script["months_left"](10_000, 0.12 / 12, 50) == 60


@pytest.mark.parametrize("source", ["synthetic", "lending club"])
def test_the_study_explains_the_scripts_own_figures(copy_example, script, request, source):
    files = []
    if source == "lending club":
        files = [request.getfixturevalue("real_data") / "loans" / "lending_club_2018q1.csv"]
    folder = copy_example("cecl", *files)
    method = "walk" if files else "exact"
    result = runbridge.Study.load(folder / "study.toml").run(method=method, executor="inline")
    result = result[method]
    inputs = tomllib.loads((folder / "study.toml").read_text())["inputs"]
    for side in ("before", "after"):
        given = {name: sides[side] for name, sides in inputs.items()}
        with (folder / given["loans"]["table"]).open() as tape:
            loans = list(csv.DictReader(tape))
        rates = given["default_rates"]["value"]
        by_grade = script["allowance"](loans, rates, given["unemployment"], given["lgd"])
        assert getattr(result, side) == pytest.approx(sum(by_grade.values()), rel=1e-12)
    signs = np.sign(result.contributions)
    assert signs[signs != 0].to_dict() == {
        "loans.balances": -1,
        "loans.credit_quality": 1,
        "loans.new": 1,
        "loans.exited": -1,
        "unemployment": 1,
        "lgd": -1,
    }
