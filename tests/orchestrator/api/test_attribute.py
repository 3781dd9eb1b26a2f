import math
import sqlite3

import numpy as np
import pandas as pd
import pytest
import runbridge
from folders import write
from runbridge import RunError, StudyError
from studies import AFTER, BEFORE, by_brute_force, forecast

SHAPLEY = by_brute_force(forecast, BEFORE, AFTER)


def attribute(function=forecast, before=BEFORE, after=AFTER, **options):
    return runbridge.attribute(function, before, after, executor="inline", **options)


def recording(function, calls):
    def recorded(**inputs):
        calls.append(inputs)
        return function(**inputs)

    return recorded


@pytest.mark.parametrize("method", ["auto", "exact", "owen", "kernel", "permutation", "surrogate"])
def test_a_small_study_gets_the_shapley_values_from_each_hybrid_once(method):
    calls = []
    result = attribute(recording(forecast, calls), method=method)
    assert result.contributions.to_dict() == pytest.approx(SHAPLEY, abs=1e-12)
    assert (result.before, result.after, result.gap) == (8, 145, 137)
    assert len(calls) == len({str(call) for call in calls}) == result.runs.executed == 8


def test_an_unchanged_input_costs_no_run_and_gets_exactly_zero():
    tables = [pd.DataFrame({"x": [1.0, math.nan]}) for _ in range(2)]
    result = attribute(
        lambda a, same, big: a * same.x[0] + big,
        {"a": 1, "same": tables[0], "big": 1e10},
        {"a": 2, "same": tables[1], "big": 1e10 + 5e4},
    )
    assert result.contributions.to_dict() == {"a": 1, "same": 0, "big": 5e4}
    assert result.runs.needed == 4


@pytest.mark.parametrize("method", ["auto", "walk", "kernel", "integrated_gradients"])
def test_a_study_in_which_nothing_changed_is_one_run(method):
    result = attribute(after=BEFORE, method=method)
    assert (result.gap, result.runs.needed, set(result.contributions)) == (0, 1, {0})


def test_groups_nest_and_their_totals_are_shapley_values_between_groups():
    result = attribute(method="owen", groups={"G": {"H": ["a"], "I": ["b"]}})
    between = by_brute_force(
        lambda g, c: forecast(*g, c), {"g": (1, 2), "c": 3}, {"g": (5, 4), "c": 7}
    )
    assert result.groups["G"] == pytest.approx(between["g"])
    assert result.groups["G/H"] == result.contributions["a"]


def test_a_walk_takes_inputs_or_whole_groups_in_its_order():
    assert attribute(method="walk", order=["c", "a", "b"]).contributions.to_dict() == {
        "c": 8,
        "a": 59,
        "b": 70,
    }
    result = attribute(method="walk", order=["c", "G"], groups={"G": ["a", "b"]})
    assert (result.contributions.to_dict(), result.runs.needed) == ({"c": 8, "G": 129}, 3)


@pytest.mark.parametrize("method", ["exact", "auto", "permutation", "walk"])
def test_an_invalid_hybrid_is_never_evaluated(method):
    calls = []
    result = attribute(recording(forecast, calls), method=method, requires={"a": ["c"]})
    assert not [call for call in calls if (call["a"], call["c"]) == (5, 3)]
    if method != "walk":
        expected = by_brute_force(forecast, BEFORE, AFTER, {"a": ["c"]})
        assert result.contributions.to_dict() == pytest.approx(expected)
        assert result.rule == "precedence"


def test_inputs_that_go_together_are_one_player():
    calls = []
    result = attribute(recording(forecast, calls), together=[["a", "c"]])
    assert {(call["a"], call["c"]) for call in calls} == {(1, 3), (5, 7)}
    assert result.contributions.to_dict() == {"a + c": 98, "b": 39}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exacte"}, "Did you mean 'exact'"),
        ({"method": "exact", "order": ["a"]}, "Unknown key 'order'"),
        ({"method": "walk", "order": ["a", "b"]}, "leaves out c"),
        ({"method": "walk", "order": ["a", "b", "c", "a"]}, "covers a twice"),
        ({"method": "walk", "order": ["a", "b", "c"], "requires": {"a": ["b"]}}, "before b"),
        ({"method": "exact", "budget": 7}, "needs 8 runs"),
        ({"method": "kernel", "requires": {"a": ["b"]}}, "Use exact, permutation"),
        ({"requires": {"a": ["b"], "b": ["c"], "c": ["a"]}}, "contradict"),
        ({"requires": {"a": ["b"], "b": ["c"]}, "together": [["a", "c"]]}, "contradict"),
        ({"requires": {"a": ["z"]}}, "'z', which is neither an input"),
        ({"together": ["a", "b"]}, "list of its own"),
        ({"groups": {"G": ["a"], "H": ["a"]}}, "both G and H"),
        ({"groups": {"G": ["aa"]}}, "Did you mean 'a'"),
        ({"after": {"a": 1, "b": 2}}, "`after` has no c"),
        ({"tolerance": -1}, "above 0"),
        ({"budget": True}, "budget"),
        ({"method": "walk", "order": {"a", "b", "c"}}, "no order"),
        ({"method": ["exact"]}, "one method"),
        ({"workers": 0}, "1 or more"),
        ({"method": "integrated_gradients", "discrete": ["b"]}, "mixed"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(options, message):
    calls = []
    with pytest.raises(StudyError, match=message):
        attribute(recording(forecast, calls), **options)
    assert not calls


def test_too_many_runs_are_refused_at_once_with_cheaper_methods():
    before, after = ({f"x{n}": side for n in range(40)} for side in (0, 1))
    with pytest.raises(StudyError, match=r"1,099,511,627,776 runs.*surrogate"):
        attribute(lambda **inputs: 1 / 0, before, after, method="exact")


def test_a_forecast_that_changes_its_arguments_cannot_affect_another_run():
    def mutating(items, array, table, settings):
        total = sum(items) + array.sum() + sum(table.cells[0]) + settings["inner"][0]
        items.append(100)
        array += 100
        table.cells[0].append(100)
        settings["inner"][0] = 100
        return total

    before, after = (
        {
            "items": [n],
            "array": np.array([2 * n]),
            "table": pd.DataFrame({"cells": [[3 * n]]}),
            "settings": {"inner": [4 * n]},
        }
        for n in (1, 2)
    )
    assert attribute(mutating, before, after).contributions.tolist() == pytest.approx([1, 2, 3, 4])
    assert before["items"] == [1]


def test_functions_may_be_inputs():
    result = attribute(
        lambda model, x: model(x), {"model": lambda x: x, "x": 1}, {"model": lambda x: -x, "x": 3}
    )
    assert result.contributions.to_dict() == {"model": -4, "x": 0}


def by_segment(a, b, c):
    table = {"Q1": [a * b, c], "Q2": [a, b * c]}
    return pd.DataFrame(table, pd.Index(["cards", "homes"], name="segment"))


def test_every_cell_is_attributed_from_the_same_runs():
    result = attribute(by_segment)
    table = result.table().pivot(index="output", columns="input", values="contribution")
    expected = by_brute_force(lambda a, b, c: b * c, BEFORE, AFTER)
    assert table.loc["homes/Q2"].to_dict() == pytest.approx(expected)
    assert result.runs.needed == 8
    with pytest.raises(StudyError, match="headline"):
        _ = result.gap


@pytest.mark.parametrize(
    ("headline", "gap"),
    [("sum", 48), ("cards/Q1", 18), ({"sum": "Q2"}, 26), ({"sum": "cards"}, 22)],
)
def test_the_headline_is_what_the_study_says(headline, gap):
    result = attribute(by_segment, headline=headline)
    assert result.gap == gap == pytest.approx(result.contributions.sum())


def test_labels_are_matched_by_name_not_by_position():
    result = attribute(
        lambda a, b, c: {"x": a, "y": b} if c == 3 else {"y": b, "x": a}, headline="x"
    )
    assert result.contributions.to_dict() == pytest.approx({"a": 4, "b": 0, "c": 0})


@pytest.mark.parametrize("method", ["exact", "surrogate"])
def test_a_missing_label_is_an_error_unless_it_means_zero(method):
    def sometimes(a, b, c):
        return {"always": c} | ({"rare": 10} if a > b + 2 else {})

    with pytest.raises(RunError, match=r"(?s)after value of a .*'rare'.*missing = \"zero\""):
        attribute(sometimes, headline="sum", method=method)
    result = attribute(sometimes, headline="sum", missing="zero", method=method)
    assert result.contributions.to_dict() == pytest.approx({"a": 5, "b": -5, "c": 4})


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (math.nan, "NaN"),
        (math.inf, "infinity"),
        (None, "None"),
        ("12", "'12' of type str"),
        (True, "bool"),
        ([1, 2], "list"),
        (np.ones(2), "ndarray"),
        ({}, "empty"),
        ({"x": 1.0}, "single number in some runs"),
        (pd.Series([1, 2], ["x", "x"]), "'x' 2 times"),
    ],
)
def test_a_bad_output_gives_no_attribution(returned, message):
    with pytest.raises(RunError, match=message):
        attribute(lambda a, b, c: returned if (a, b) == (5, 2) else 1.0)


def test_the_other_runs_finish_and_the_error_says_what_the_failures_share():
    calls = []
    with pytest.raises(RunError) as error:
        attribute(recording(lambda a, b, c: print("at", a) or 1 / (a + b - 7), calls))
    assert len(calls) == 8
    assert "after value of a and the before value of b" in str(error.value)
    assert "ZeroDivisionError" in str(error.value)
    assert "at 5" in str(error.value)


def test_no_hybrid_starts_if_an_endpoint_fails():
    calls = []
    with pytest.raises(RunError, match="The after run failed"):
        attribute(recording(lambda a, b, c: 1 / (a - 5), calls))
    assert len(calls) == 2


def test_a_study_stops_early_when_every_run_fails():
    calls = []
    before, after = ({f"x{n}": side for n in range(12)} for side in (0, 1))
    with pytest.raises(RunError, match="were not started"):
        attribute(
            recording(lambda **x: 1 / (len(set(x.values())) - 2), calls),
            before,
            after,
            method="exact",
        )
    assert len(calls) < 2**12 / 3


def test_a_closure_needs_a_version_before_it_may_use_a_store(tmp_path):
    calls = []
    closure, store = recording(forecast, calls), tmp_path / "store.db"
    with pytest.raises(StudyError, match="version"):
        attribute(closure, store=store)
    executed = [attribute(closure, store=store, version=v).runs.executed for v in ("1", "1", "2")]
    assert (executed, len(calls)) == ([8, 0, 8], 16)


def test_this_quarters_before_is_last_quarters_after(tmp_path):
    attribute(store=tmp_path / "store.db")
    later = attribute(before=AFTER, after={"c": 8, "b": 9, "a": 6}, store=tmp_path / "store.db")
    assert (later.runs.executed, later.runs.reused) == (7, 1)


def wide(**inputs):
    values = list(inputs.values())
    return math.prod(values) + max(values[0] + values[1] * values[2], 2.5)


WIDE = [{f"x{n}": 1 + side * (n + 1) / 20 for n in range(10)} for side in (0, 1)]


@pytest.mark.parametrize("method", ["permutation", "kernel", "surrogate"])
def test_a_larger_budget_reuses_every_run_and_gives_the_uninterrupted_answer(method, tmp_path):
    small, large = (
        attribute(wide, *WIDE, method=method, budget=budget, store=tmp_path / "store.db")
        for budget in (60, 120)
    )
    assert small.runs.needed <= 60 and large.runs.needed <= 120
    assert large.runs.reused == small.runs.needed
    alone = attribute(wide, *WIDE, method=method, budget=120)
    assert large.contributions.equals(alone.contributions)


def test_a_tolerance_may_be_a_share_of_the_gap():
    result = attribute(wide, *WIDE, method="kernel", tolerance="1%", budget=900)
    assert result.tolerance_met and result.runs.needed < 900
    assert (result.interval.high - result.interval.low).max() / 2 <= 0.01 * result.gap


def smooth(x, weights):
    return x * weights["u"] * weights["v"]


def smooth_gradient(x, weights):
    u, v = weights["u"], weights["v"]
    return {"x": u * v, "weights": {"u": x * v, "v": x * u}}


SMOOTH = {"x": 1, "weights": {"u": 1.0, "v": 2.0}}, {"x": 3, "weights": {"u": 2.0, "v": 2.0}}


@pytest.mark.parametrize("gradient", [None, smooth_gradient])
def test_integrated_gradients_equal_shapley_values_on_a_multilinear_forecast(gradient):
    result = attribute(smooth, *SMOOTH, method="integrated_gradients", gradient=gradient)
    expected = by_brute_force(smooth, *SMOOTH)
    assert result.contributions.to_dict() == pytest.approx(expected, 1e-12 if gradient else 1e-7)


def test_a_wrong_gradient_function_is_caught():
    def wrong(x, weights):
        return smooth_gradient(x, weights) | {"x": 1.0}

    with pytest.raises(RunError, match=r"\bx\b"):
        attribute(smooth, *SMOOTH, method="integrated_gradients", gradient=wrong)


def test_gradient_shap_starts_from_weighted_reference_runs():
    baselines = [{"weight": 3, "inputs": {"same": 0}}, {"inputs": {"x": 0}}]
    result = attribute(
        lambda x, same: 2 * x + 10 * same,
        {"x": 1, "same": 1},
        {"x": 3, "same": 1},
        method="gradient_shap",
        baselines=baselines,
    )
    assert (result.before, result.reference) == (12, 0.75 * 2 + 0.25 * 10)
    assert result.contributions.to_dict() == pytest.approx({"x": 4.5, "same": 7.5}, abs=0.5)


class Fitted:
    def __init__(self):
        self.weights = {}

    def fit(self, weight):
        self.weights["w"] = weight
        return self


def test_a_version_does_not_vouch_for_the_state_of_an_input():
    sides = ({"model": Fitted().fit(weight)} for weight in (2, 3))
    assert attribute(lambda model: model.weights["w"], *sides, version="1").gap == 1


def test_inputs_that_cannot_be_told_apart_never_share_stored_values(tmp_path):
    def holding(number):
        connection = sqlite3.connect(":memory:")
        connection.execute(f"pragma user_version = {number}")
        return {"source": Shared(connection)}

    def read(source):
        return source.connection.execute("pragma user_version").fetchone()[0]

    options = {"store": tmp_path / "store.db", "version": "1"}
    assert [attribute(read, holding(1), holding(n), **options).gap for n in (2, 5)] == [1, 4]


class Shared:
    def __init__(self, connection):
        self.connection = connection

    def __deepcopy__(self, memo):
        return self


def test_ctrl_c_loses_only_the_run_that_it_interrupts(tmp_path):
    calls = []

    def interrupted(**inputs):
        calls.append(inputs)
        if (tmp_path / "stop").exists() and len(calls) == 21:
            raise KeyboardInterrupt
        return wide(**inputs)

    options = {"method": "exact", "store": tmp_path / "store.db", "version": "1"}
    (tmp_path / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        attribute(interrupted, *WIDE, **options)
    (tmp_path / "stop").unlink()
    assert attribute(interrupted, *WIDE, **options).runs.reused == 20


def test_a_sum_that_would_count_a_total_twice_is_refused():
    def with_margins(a, b, c):
        table = by_segment(a, b, c)
        table.loc["All"] = table.sum()
        return table.assign(All=table.sum(axis=1))

    with pytest.raises(StudyError, match="twice"):
        attribute(with_margins, headline="sum")
    assert attribute(with_margins, headline="All/All").gap == 48


def test_names_may_come_in_any_collection():
    result = attribute(groups={"G": pd.Index(["a", "b"])}, method="walk", order=BEFORE.keys())
    assert result.groups["G"] == 57


def size_of(tape, k):
    return k * len(tape.read_text())


def test_a_path_counts_by_its_content_alone(tmp_path):
    for folder, executed in (("here", 4), ("there", 0)):
        write(tmp_path / folder, {"1.txt": "a", "2.txt": "abc"})
        sides = ({"tape": tmp_path / folder / f"{k}.txt", "k": k} for k in (1, 2))
        result = attribute(size_of, *sides, store=tmp_path / "store.db")
        assert (result.gap, result.runs.executed) == (5, executed)


def test_a_share_of_no_gap_is_no_tolerance():
    sides = {"a": 1, "b": 2}, {"a": 2, "b": 1}
    with pytest.raises(runbridge.StudyError, match="the gap is zero"):
        runbridge.attribute(lambda a, b: a * b, *sides, "kernel", tolerance="1%", executor="inline")


def test_every_row_of_a_table_adds_up_to_the_gap_and_a_stepped_cell_is_named():
    def forecast(a, b):
        return {"loss": a * b**0.5, "grade": round(a + b)}

    sides = {"a": 1.0, "b": 2.0}, {"a": 2.0, "b": 4.0}
    result = runbridge.attribute(
        forecast, *sides, "integrated_gradients", headline="loss", executor="inline"
    )
    table = result.table().set_index(["output", "input"]).contribution
    assert table["grade", "(residual)"] == 3
    assert table["loss"].sum() == pytest.approx(result.gap, abs=1e-14)
    assert "movement in grade is left as a residual" in " ".join(result.notes)


def test_text_that_is_not_valid_unicode_can_be_recorded(tmp_path):
    sides = {"name": "x\udcff"}, {"name": "yy\udcfe"}
    options = {"store": tmp_path / "store.db", "version": "1", "executor": "inline"}
    assert runbridge.attribute(lambda name: len(name), *sides, **options).gap == 1
