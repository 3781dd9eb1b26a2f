import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from runbridge.errors import StudyError
from runbridge.workers.hybrids.split_table import SplitTable

SPLIT = {"balances": ["balance"], "ratings": ["grade"]}
BEFORE = pd.DataFrame(
    {
        "id": ["007", "7", "NA", "gone"],
        "balance": [100, 200, 300, 400],
        "grade": ["A", "B", None, "C"],
        "rate": [0.1, np.nan, 0.3, 0.4],
    }
)
AFTER = pd.DataFrame(
    {
        "id": ["fresh", "NA", "007", "7"],
        "balance": [50.5, 330.0, 90.0, 200.0],
        "grade": ["A", "D", "A", "C"],
        "rate": [0.5, 0.35, 0.1, np.nan],
    }
)


def loans(before=BEFORE, after=AFTER, key=("id",), split=SPLIT):
    return SplitTable("loans", before, after, list(key), split)


def by_position(before, after):
    return SplitTable("t", pd.DataFrame(before), pd.DataFrame(after), [], {"x": ["x"]})


def corners(parts):
    return [dict(zip(parts, c, strict=True)) for c in itertools.product([0, 1], repeat=len(parts))]


def records(frame):
    return [
        {name: None if pd.isna(value) else value for name, value in row.items()}
        for row in frame.to_dict("records")
    ]


def slow_hybrid(before, after, key, part_of, fractions):
    """One cell at a time, straight from the definition."""
    old, new = ({tuple(row[k] for k in key): row for row in records(t)} for t in (before, after))
    rows = []
    for loan, row in old.items():
        if loan in new:
            rows.append({c: new[loan][c] if fractions.get(part_of.get(c)) else row[c] for c in row})
        elif not fractions["exited"]:
            rows.append(row)
    return rows + [row for loan, row in new.items() if loan not in old and fractions["new"]]


@st.composite
def tapes(draw):
    ids = st.tuples(st.sampled_from(["7", "007", "NA"]), st.integers(0, 1))
    keys = draw(st.lists(ids, unique=True))

    def column(values, *types):
        cells = st.lists(st.sampled_from(values), min_size=len(keys), max_size=len(keys))
        return pd.Series(draw(cells), dtype=draw(st.sampled_from(types)))

    return pd.DataFrame(
        {
            "id": pd.Series([key[0] for key in keys], dtype="str"),
            "line": pd.Series([key[1] for key in keys], dtype="int64"),
            "balance": column([1, 2], "int64", "int32", "float64", "Int64"),
            "grade": column(["A", "B", None], "str", "category", "object"),
            "rate": column([0.5, 1.0, None], "float64", "Float64", "float32"),
            "due": column(["2024-03-31", "2025-06-30", None], "M8[us]", "M8[ns]"),
            "secured": column([True, False], "bool", "boolean"),
        }
    )


@settings(derandomize=True, max_examples=20, deadline=None)
@given(tapes(), tapes())
def test_every_hybrid_is_what_the_definition_says(before, after):
    table = loans(before, after, ["id", "line"])
    part_of = {"balance": "balances", "grade": "ratings"}
    part_of |= dict.fromkeys(["rate", "due", "secured"], "other")
    for fractions in corners(table.parts):
        hybrid = table.build(fractions)
        expected = slow_hybrid(before, after, ["id", "line"], part_of, fractions)
        if not any(fractions[part] for part in table.changed):
            assert_frame_equal(hybrid, before, check_exact=True)
        elif all(fractions[part] for part in table.changed):
            assert_frame_equal(hybrid, after, check_exact=True)
        else:
            assert records(hybrid) == expected
            assert hybrid.index.equals(pd.RangeIndex(len(expected)))


def test_parts_are_the_named_ones_then_the_rest():
    table = loans()
    assert table.parts == ("balances", "ratings", "other", "new", "exited")
    assert table.changed == set(table.parts)
    assert table.columns("other") == ["rate"]
    assert by_position({"x": [1]}, {"x": [2]}).parts == ("x", "other")


def test_a_change_is_exact_and_ignores_type_and_blanks():
    before = {"x": [1, 2], "y": [np.nan, 0.1]}
    after = {"x": [1.0, 2.0], "y": [np.nan, np.nextafter(0.1, 1)]}
    assert by_position(before, after).changed == {"other"}
    assert by_position(before, before).changed == set()
    assert by_position({"x": [2**60]}, {"x": [2**60 + 1]}).changed == {"x"}


@pytest.mark.parametrize(
    "after", [BEFORE[::-1], BEFORE.iloc[:, ::-1], BEFORE.astype({"balance": float})]
)
def test_a_difference_in_layout_alone_falls_to_other(after):
    table = loans(after=after)
    assert table.changed == {"other"}
    assert_frame_equal(table.build({"other": 1}), after)
    assert_frame_equal(table.build({"balances": 1}), BEFORE)
    assert "order" in table.obstacle("other")


def test_rows_without_a_key_are_matched_by_position_whatever_their_dates():
    before = {"quarter": pd.to_datetime(["2025-03-31", "2025-06-30"]), "x": [5.0, 6.0]}
    after = {"quarter": pd.to_datetime(["2025-06-30", "2025-09-30"]), "x": [7.0, 8.0]}
    hybrid = by_position(before, after).build({"x": 1})
    assert_frame_equal(hybrid, pd.DataFrame({"quarter": before["quarter"], "x": [7.0, 8.0]}))


def test_a_fraction_moves_matched_numbers_and_nothing_else():
    hybrid = loans().build({"balances": 0.25, "other": 0.5, "new": 1})
    assert hybrid.balance.tolist() == [97.5, 200, 307.5, 400, 50.5]
    np.testing.assert_allclose(hybrid.rate, [0.1, np.nan, 0.325, 0.4, 0.5])
    assert by_position({"x": [np.inf, 0]}, {"x": [np.inf, 1]}).build({"x": 0.5}).x[0] == np.inf


@pytest.mark.parametrize(
    ("before", "after", "reason"),
    [
        (["A"], ["B"], "its column x holds text"),
        ([True], [False], "its column x holds true and false"),
        (pd.to_datetime(["2024"]), pd.to_datetime(["2025"]), "its column x holds dates"),
        ([1.0, np.nan], [1.0, 2.0], "blank on one side"),
        ([1.0], [np.inf], "infinity"),
    ],
)
def test_what_has_no_middle_is_not_interpolated(before, after, reason):
    table = by_position({"x": before}, {"x": after})
    assert reason in table.obstacle("x")
    with pytest.raises(StudyError, match=reason):
        table.build({"x": 0.5})


def test_only_changed_columns_and_whole_rows_stand_in_the_way():
    table = loans(BEFORE.assign(grade="A"), AFTER.assign(grade="A"), split={})
    assert table.obstacle("other") is None
    assert table.obstacle("new") == "it adds whole rows"
    assert table.obstacle("exited") == "it removes whole rows"


@pytest.mark.parametrize("switched", corners(["ratings", "other", "new", "exited"]))
@pytest.mark.parametrize("fraction", [0, 0.5, 1])
def test_the_slope_along_a_part_is_the_derivative_of_the_forecast(switched, fraction):
    table = loans()
    hybrid = table.build({**switched, "balances": fraction})
    gradient = pd.DataFrame({"balance": 2 * hybrid.balance})  # of the sum of squares
    expected = 2 * (100 - 10 * fraction) * -10 + 2 * (300 + 30 * fraction) * 30
    slope = table.along_change(gradient, {**switched, "balances": fraction}, "balances")
    assert slope == pytest.approx(expected)


@pytest.mark.parametrize("gradient", [{"balance": [1.0]}, {"rate": [1.0] * 4}])
def test_a_gradient_of_the_wrong_shape_is_refused(gradient):
    with pytest.raises(StudyError, match=r"4 rows .* columns balance"):
        loans().along_change(pd.DataFrame(gradient), {}, "balances")


def test_recipes_tell_hybrids_apart_and_ignore_how_parts_are_named():
    table = loans()
    recipes = [table.recipe(fractions) for fractions in corners(table.parts)]
    assert (recipes[0], recipes[-1]) == (("before",), ("after",))
    assert len({json.dumps(recipe) for recipe in recipes}) == 32
    regrouped = loans(split={"both": ["grade", "balance"]})
    assert regrouped.recipe({"both": 1.0}) == table.recipe({"balances": 1, "ratings": 1})
    assert table.recipe({"balances": 0.5}) != table.recipe({"balances": 0.25})


def test_a_recipe_depends_on_how_rows_are_matched():
    before, after = BEFORE[:3], AFTER[1:]
    keyed, positional = loans(before, after), loans(before, after, key=[])
    assert keyed.recipe({"balances": 1}) != positional.recipe({"balances": 1})


@pytest.mark.parametrize("after", [AFTER, AFTER.iloc[[2, 3, 1, 0]]])
@pytest.mark.parametrize("part", ["balances", "ratings"])
def test_a_view_has_the_rows_of_the_whole_hybrid_in_their_order(after, part):
    table = loans(after=after)
    view, columns = table.only([part]), ["id", *SPLIT[part]]
    assert_frame_equal(view.before, BEFORE[columns])
    assert_frame_equal(view.after, after[columns])
    for fractions in corners(table.parts):
        own = {name: fractions[name] for name in view.parts}
        assert records(view.build(own)) == records(table.build(fractions)[columns])


def test_a_view_of_tables_in_one_order_ignores_the_other_parts():
    view = loans(after=AFTER.iloc[[2, 3, 1, 0]]).only(["ratings"])
    assert view.parts == ("ratings", "new", "exited")
    assert view.recipe({"ratings": 1, "new": 1, "exited": 1}) == ("after",)


def through_the_object_store(value):
    buffers = []
    private = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    shared = [bytes(buffer.raw()) for buffer in buffers]
    return pickle.loads(private, buffers=shared), len(private), sum(map(len, shared))


@pytest.mark.parametrize("fractions", [{}, {"ratings": 1}, {"balances": 0.5}, "after"])
@pytest.mark.parametrize("shipped", [False, True])
def test_nothing_that_a_forecast_does_reaches_the_next_run(fractions, shipped):
    extra = {"band": pd.Categorical([1, 2, 1, 2]), "term": pd.array([1, 2, None, 4])}
    table = loans(BEFORE.assign(**extra), AFTER.assign(**extra))
    table = through_the_object_store(table)[0] if shipped else table
    fractions = dict.fromkeys(table.parts, 1) if fractions == "after" else fractions
    expected = pickle.dumps(table.build(fractions))
    hybrid = table.build(fractions)
    for name in hybrid:
        hybrid[name].array[:] = hybrid[name].iloc[1]
    for view in (hybrid.rate.values, hybrid.band.cat.categories.values, hybrid.index.values):
        view.flags.writeable = True
        view[:] = -1
    del hybrid["grade"]
    assert_frame_equal(table.build(fractions), pickle.loads(expected))
    assert list(table.build(fractions).index) == [0, 1, 2, 3]


def test_values_travel_once_and_outside_the_pickle_even_with_views():
    numbers = np.random.default_rng(0).random((20_000, 10))
    before = pd.DataFrame(numbers, columns=list("abcdefghij")).assign(id=range(20_000))
    before = before.astype({"id": "string[pyarrow]"})
    table = loans(before, before.assign(a=1.0), split={"a": ["a"]})
    _, private, shared = through_the_object_store([table, table.only(["a"]), table.only(["other"])])
    size = before.memory_usage(deep=True).sum()
    assert private < 0.02 * size
    assert shared < 2.2 * size


def test_the_summary_counts_rows_and_totals_matched_ones():
    summary = json.loads(json.dumps(loans().summary()))
    assert summary["rows"] == {"before": 4, "after": 4, "matched": 3}
    assert summary["new"] == {"count": 1, "examples": ["fresh"]}
    assert summary["exited"] == {"count": 1, "examples": ["gone"]}
    balance = {"rows_changed": 2, "before": 600, "after": 620}
    assert summary["parts"]["balances"] == {"balance": balance}
    assert summary["parts"]["ratings"] == {"grade": {"rows_changed": 2}}


def test_ordered_categories_keep_their_order():
    short, full = (pd.CategoricalDtype(c, ordered=True) for c in (["AAA", "A"], ["AAA", "AA", "A"]))
    before = {"x": pd.Series(["A"], dtype=short), "y": [1]}
    hybrid = by_position(before, {"x": pd.Series(["AA"], dtype=full), "y": [2]}).build({"x": 1})
    assert (hybrid.x[0], hybrid.x.dtype) == ("AA", full)
    with pytest.raises(StudyError, match="one order"):
        by_position(before, {"x": pd.Categorical(["A"], ["A", "AAA"], ordered=True), "y": [2]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"after": AFTER.assign(id=["a", "b", "a", "c"])}, r"after .* 'a' \(data rows 1, 3\)"),
        ({"before": BEFORE.assign(id=["a", " ", None, "c"])}, "blank key 'id' .* 2, 3"),
        ({"after": AFTER[:3], "key": []}, "4 rows before and 3 after"),
        ({"key": ["ids"]}, "Did you mean 'id'"),
        ({"split": {"a": ["balanse"]}}, "Did you mean 'balance'"),
        ({"split": {"a": ["rate"], "b": ["rate"]}}, "in part 'a' and again in part 'b'"),
        ({"split": {"a": ["id"]}}, "in the key and again in part 'a'"),
        ({"split": {"new": ["rate"]}}, "reserved"),
        ({"split": {"a": []}}, "empty"),
        ({"after": AFTER.assign(ltv=1)}, "Only the after .* 'ltv'.* `columns`"),
        ({"after": AFTER.drop(columns="rate")}, "Only the before .* 'rate'"),
        ({"after": AFTER.assign(balance="x")}, "'balance' .* numbers before and text after"),
        ({"before": BEFORE.assign(balance=2**53 + 1)}, "'balance' .* would round"),
        ({"after": AFTER.assign(rate=[[1]] * 4)}, "'rate' .* lists"),
        ({"after": AFTER.set_index("id", drop=False)}, "reset_index"),
        ({"after": AFTER.rename(columns={"rate": "grade"})}, "repeated"),
    ],
)
def test_a_bad_split_is_refused_by_name(change, message):
    with pytest.raises(StudyError, match=message):
        loans(**change)
