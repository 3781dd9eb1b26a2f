import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runbridge.orchestrator.study.changes import (
    Change,
    describe_parts,
    describe_values,
)
from runbridge.orchestrator.study.changes.change import MOST_DETAILS, NOT_COMPARED
from runbridge.workers.hybrids.split_table import SplitTable


def details(change):
    return {detail.name: (detail.before, detail.after) for detail in change.details}


@pytest.mark.parametrize(
    ("before", "after", "texts"),
    [
        (0.02, 0.1 + 0.2, ("0.02", "0.3")),
        (0.3, 0.1 + 0.2, ("0.29999999999999999", "0.30000000000000004")),
        (1e10, 1e10 + 5e4, ("10,000,000,000", "10,000,050,000")),
        (2025, np.int64(2026), ("2025", "2026")),
        (1e-9, float("nan"), ("1e-09", "nan")),
        (True, None, ("True", "None")),
        ("", "severe", ("(empty)", "severe")),
        (pd.Timestamp("2025-12-31"), datetime.date(2026, 3, 31), ("2025-12-31", "2026-03-31")),
        ({"b", "a"}, {"c", "a"}, ("a, b", "a, c")),
        (object(), np.mean, ("object", "mean")),
    ],
)
def test_plain_values_are_told_apart(before, after, texts):
    change = describe_values(before, after)
    assert (change.before, change.after) == texts


def test_nested_values_show_only_the_entries_that_differ():
    @dataclasses.dataclass
    class Model:
        floor: float
        hidden: str = dataclasses.field(repr=False)

    before = {"pd": {"A": 0.01, "B": 0.02}, "old": 1, "model": Model(0.1, "x"), "tags": ["a", "b"]}
    after = {"pd": {"A": 0.01, "B": 0.03}, "new": 2, "model": Model(0.2, "y"), "tags": ["a", "c"]}
    assert details(describe_values(before, after)) == {
        "pd, B": ("0.02", "0.03"),
        "old": ("1", "(none)"),
        "model, floor": ("0.1", "0.2"),
        "tags, item 2": ("b", "c"),
        "new": ("(none)", "2"),
    }


def test_a_matrix_is_compared_by_its_labels():
    before = pd.DataFrame([[0.9, 0.1], [0.2, 0.8]], ["A", "B"], ["A", "B"])
    after = before.iloc[::-1].replace(0.1, 0.15)
    assert details(describe_values(before, after)) == {"B, A": ("0.1", "0.15")}


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, lambda x: pd.DataFrame({"uer": x})])
def test_a_short_run_of_numbers_is_a_curve(kind):
    (curve,) = describe_values(kind([4, 6, 10] * 3), kind([4.0, np.nan, 9.0, 8.0] * 3)).curves
    assert (curve.before, curve.after) == ([4, 6, 10] * 3, [4, None, 9, 8] * 3)


STATUSES = ["single", "joint", "separate", "head", "widow"]


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (list, "item 2"),
        (lambda x: {"STD": {2026: np.array(x)}}, "STD, 2026, item 2"),
        (lambda x: pd.Series(x, STATUSES), "joint"),
        (lambda x: pd.Series(x, pd.RangeIndex(1, 6, name="MARS")), "MARS 2"),
        (lambda x: pd.DataFrame({"status": STATUSES, "STD": x}).sample(frac=1), "STD, joint"),
    ],
)
def test_a_parameter_by_class_is_listed_by_its_labels_and_is_no_path(kind, name):
    change = describe_values(kind([10, 20, 10, 15, 20]), kind([11, 25, 11, 16, 21]))
    assert (change.curves, len(change.details)) == ([], 5)
    assert {d.name: (d.before, d.after, d.percent) for d in change.details}[name] == (
        "20",
        "25",
        25,
    )


@pytest.mark.parametrize("name", ["policy_id", "LoanID", "RECID", "account number", "zip_code"])
def test_a_column_of_ids_is_never_added_up(name):
    before = pd.DataFrame({name: np.arange(500) * 7, "cover": 100.0, "age": np.arange(500) % 60})
    change = describe_values(before, before[10:].assign(cover=110.0))
    assert change.summary.startswith(f"10 rows removed, among them {name} 0, {name} 7,")
    assert set(details(change)) == {"cover, total", "cover, average", "age, average"}
    assert change.details[0].percent == pytest.approx(7.8)


def test_the_few_cells_that_changed_in_a_long_table_are_named():
    before = pd.DataFrame({"region": [f"R{n // 3}" for n in range(600)], "stage": [1, 2, 3] * 200})
    after = before.assign(lgd=[0.5] + [0.4] * 599, extra=1)[::-1]
    change = describe_values(before.assign(lgd=0.4), after)
    assert details(change)["lgd, R0, stage 1"] == ("0.4", "0.5")
    assert change.summary == "1 column added: extra."


def test_a_path_is_labelled_by_its_dates_unless_the_two_have_others():
    before = pd.Series([4.0, 5, 6], pd.period_range("2026Q1", periods=3, freq="Q"))
    assert describe_values(before, before[::-1] * 2).curves[0].after == [8, 10, 12]
    assert describe_values(before, before * 2).curves[0].labels == ["2026Q1", "2026Q2", "2026Q3"]
    change = describe_values(before, before.set_axis(before.index + 4) * 2)
    assert change.curves[0].labels == ["period 1", "period 2", "period 3"]
    assert details(change) == {"dates": ("2026Q1 to 2026Q3", "2027Q1 to 2027Q3")}


def test_a_million_rows_are_summarised():
    before = pd.DataFrame({"balance": np.ones(10**6), "same": 1})
    change = describe_values(before, before.assign(balance=2.0))
    assert change.before == "1,000,000 rows, 2 columns"
    assert details(change) == {
        "balance, total": ("1,000,000", "2,000,000"),
        "balance, average": ("1", "2"),
    }


def test_descriptions_are_bounded():
    loop = []
    loop.append(loop)
    wide = describe_values(dict.fromkeys(range(10**5), "x" * 999), dict.fromkeys(range(10**5), 1))
    assert len(wide.details) == MOST_DETAILS
    assert "Only the first" in wide.summary
    for change in (wide, describe_values(loop, [loop, 1]), describe_values(10**5000, "y" * 10**6)):
        assert len(change.model_dump_json()) < 10_000


def test_secrets_stay_out():
    before = {"url": "postgresql://me:hunter1@db/loans", "api_key": "hunter2", "rate": 1}
    after = {"url": "postgresql://me:hunter3@db/new", "api_key": "hunter4", "rate": 2}
    for change in (describe_values(before, after), describe_values([before], None)):
        assert "hunter" not in change.model_dump_json()


_ANYTHING = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(st.characters()) | st.dates() | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.text() | st.integers(), inner, max_size=3)
        | st.lists(inner, max_size=4).map(lambda x: pd.DataFrame({0: pd.Series(x, dtype=object)}))
        | st.lists(st.floats(-1e300, 1e300), max_size=4).map(np.array)
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(_ANYTHING, _ANYTHING)
def test_any_two_values_have_a_description_that_can_be_stored(before, after):
    change = describe_values(before, after)
    assert change.summary != NOT_COMPARED
    assert Change.model_validate_json(change.model_dump_json()) == change


def test_each_part_of_a_loan_table_is_described_alone():
    before = pd.DataFrame({"id": [*"abc"], "balance": [10, 20, 30], "grade": [*"AAB"], "term": 5})
    after = pd.DataFrame({"id": [*"dba"], "balance": [7, 26, 10], "grade": [*"ABA"], "term": 5})
    split = {"balances": ["balance"], "ratings": ["grade"]}
    changes = describe_parts(SplitTable("loans", before, after, ["id"], split))
    assert changes["balances"].summary == "Of 2 rows in both tables, balance changed in 1."
    assert details(changes["balances"]) == {"balance, b": ("20", "26")}
    assert details(changes["ratings"]) == {"grade, b": ("A", "B")}
    assert changes["new"].summary == "1 row added: d."
    assert details(changes["new"]) == {"rows": ("3", "4"), "balance, total": ("60", "67")}
    assert changes["exited"].summary == "1 row removed: c."
    assert details(changes["exited"])["balance, total"] == ("60", "30")
    assert changes["other"] == Change()


def test_a_scenario_is_described_by_its_paths():
    before = pd.DataFrame({"date": ["25Q1", "25Q2", "25Q3"], "uer": [4.0, 7.0, 10.0], "gdp": 1.0})
    after = before.assign(date=["26Q1", "26Q2", "26Q3"], uer=[5.0, 8.0, 9.0])
    changes = describe_parts(SplitTable("scenario", before, after, [], {"macro": ["uer", "gdp"]}))
    assert [(curve.name, curve.after) for curve in changes["macro"].curves] == [("uer", [5, 8, 9])]
    assert details(changes["other"]) == {"date": ("25Q1 to 25Q3", "26Q1 to 26Q3")}
