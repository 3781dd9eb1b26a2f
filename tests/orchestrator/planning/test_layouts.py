import numpy as np
import pandas as pd
import pytest
import runbridge
from studies import by_brute_force

BEFORE = pd.DataFrame({"id": list("ABC"), "balance": [100.0, 200, 700], "branch": list("nns")})
AFTER = pd.DataFrame({"id": list("CDA"), "balance": [800.0, 50, 150], "branch": list("sew")})
SPLIT = {"balances": ["balance"], "branches": ["branch"]}


def run(forecast, before=BEFORE, after=AFTER, store=None, inputs=None, **settings):
    loans = {"before": before, "after": after, "key": "id", "split": SPLIT}
    study = runbridge.Study(
        forecast={"python": forecast, **settings},
        inputs={"loans": loans, **(inputs or {})},
        methods={"exact": {}},
    )
    return study.run(executor="inline", store=store)["exact"]


def of_loans(result):
    return {name.removeprefix("loans."): x for name, x in result.contributions.items() if x}


def first_come_first_served(loans):
    return float(loans.balance.to_numpy() @ 0.5 ** np.arange(len(loans)))


def by_hand(balances, other, new, exited):
    amounts = {"A": 150, "C": 800} if balances else {"A": 100, "C": 700}
    amounts |= ({"D": 50} if new else {}) | ({} if exited else {"B": 200})
    order = [loan for loan in ("CDAB" if other else "ABCD") if loan in amounts]
    return sum(amounts[loan] * 0.5**place for place, loan in enumerate(order))


def test_the_effect_of_another_order_goes_to_other_and_is_remembered(tmp_path):
    parts = ["balances", "other", "new", "exited"]
    expected = by_brute_force(by_hand, dict.fromkeys(parts, 0), dict.fromkeys(parts, 1))
    first, again = (run(first_come_first_served, store=tmp_path / "s.db") for _ in range(2))
    assert of_loans(first) == of_loans(again) == pytest.approx(expected)
    assert (first.runs.executed, again.runs.executed, again.warnings) == (32, 0, [])


def test_an_order_that_the_forecast_ignores_is_no_input():
    result = run(lambda loans: float(loans.balance.sum()))
    assert (result.runs.executed, result.warnings) == (16, []) and result.runs.checked
    assert of_loans(result) == pytest.approx({"balances": 150, "new": 50, "exited": -200})


def test_the_test_of_order_is_a_check_and_its_absence_a_warning():
    tested, untested = (run(first_come_first_served, check=check) for check in (True, False))
    assert untested.runs.checked == 0 and "different orders" in untested.warnings[0]
    assert tested.warnings == []


def test_an_order_that_matters_only_with_an_input_at_before_is_found():
    def forecast(loans, limit):
        return first_come_first_served(loans) if limit else float(loans.balance.sum())

    found = of_loans(run(forecast, inputs={"limit": {"before": 1, "after": 0}}))
    assert found["other"] and "branches" not in found


def test_each_row_keeps_its_own_figure_when_the_order_switches():
    def forecast(loans):
        return pd.Series(loans.balance.to_numpy() * 0.5 ** np.arange(len(loans)), loans.id)

    by_row = run(forecast, rows="loans").by_row()
    gaps = forecast(AFTER).sub(forecast(BEFORE), fill_value=0)
    assert by_row.sum(axis=1).to_dict() == pytest.approx(gaps.to_dict())
    assert not by_row["loans.branches"].any()


def test_the_order_of_columns_or_categories_goes_to_other():
    def kinds(order):
        return pd.Categorical(list("xxy"), list(order))

    before = BEFORE.assign(kind=kinds("xy"), rate=2.0)
    moved = before.assign(balance=before.balance + 10, branch="e")
    by_code = run(
        lambda loans: float(loans.balance @ loans.kind.cat.codes),
        before,
        moved.assign(kind=kinds("yx")),
    )
    assert of_loans(by_code) == pytest.approx({"balances": 15, "other": -395})
    turned = moved[["id", "rate", "branch", "kind", "balance"]]
    by_place = run(lambda loans: float(loans.iloc[:, 1].sum()), before, turned)
    assert of_loans(by_place) == pytest.approx({"balances": 15, "other": -1009})


def test_a_category_comes_with_the_rows_that_use_it_and_in_its_place():
    before, after = (
        BEFORE.assign(branch=pd.Categorical(list(branches)), balance=BEFORE.balance + more)
        for branches, more in (("acc", 0), ("abc", 10))
    )

    def forecast(loans):
        return float(loans.balance @ loans.branch.cat.codes)

    def expected(branches, more):
        codes = [sorted(set(branches)).index(branch) for branch in branches]
        return float((BEFORE.balance + more) @ codes)

    right = by_brute_force(
        expected, {"branches": "acc", "more": 0}, {"branches": "abc", "more": 10}
    )
    found = of_loans(run(forecast, before, after))
    assert found == pytest.approx({"branches": right["branches"], "balances": right["more"]})


@pytest.mark.parametrize(("unit", "expected"), [(10, {"balances": 300}), (20, None)])
def test_attrs_reach_the_forecast_and_belong_to_other(unit, expected):
    before, after = BEFORE.copy(), BEFORE.assign(balance=BEFORE.balance + 10, branch="e")
    before.attrs["unit"], after.attrs["unit"] = 10, unit
    result = run(lambda loans: loans.attrs["unit"] * float(loans.balance.sum()), before, after)
    assert of_loans(result) == pytest.approx(expected or {"balances": 450, "other": 10150})


def test_so_does_an_attribute_that_was_set_on_the_table():
    before, after = BEFORE.copy(), BEFORE.assign(balance=BEFORE.balance + 10, branch="e")
    before.unit, after.unit = 10, 20
    result = run(lambda loans: loans.unit * float(loans.balance.sum()), before, after)
    assert of_loans(result) == pytest.approx({"balances": 450, "other": 10150})
