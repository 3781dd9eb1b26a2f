"""Results of real studies, whose answers are known by hand."""

import io
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib
import openpyxl
import pandas as pd
import pytest
import runbridge
from matplotlib.figure import Figure
from records import answer, full, record_of
from runbridge.orchestrator.api.result import Result

BEFORE, AFTER = {"a": 1.0, "b": 2.0, "c": 5.0}, {"a": 2.0, "b": 4.0, "c": 5.0}


def product(a, b, c):
    return a * b + c


def labelled(a, b, c):
    return {"loss": a * b, "ratio": c / a}


def slopes(a, b, c):
    return {"a": b, "b": a, "c": 0.0}


def attribute(forecast=product, method="exact", after=AFTER, **options):
    return runbridge.attribute(forecast, BEFORE, after, method, executor="inline", **options)


def test_every_member_of_an_exact_result():
    result = attribute(groups={"Models": {"Credit": ["a"], "Other": ["b", "c"]}})
    assert (result.before, result.after, result.gap, result.residual) == (7, 13, 6, 0)
    assert result.contributions.to_dict() == {"a": 3, "b": 3, "c": 0}
    assert result.groups.to_dict() == {"Models": 6, "Models/Credit": 3, "Models/Other": 3}
    assert result.interval.to_dict("list") == {"low": [3, 3, 0], "high": [3, 3, 0]}
    assert result.standard_error.tolist() == [0, 0, 0]
    assert result.order_ranges.loc["a"].tolist() == [2, 4]
    assert result.interactions.to_numpy().tolist() == [["a", "b", 2]]
    assert (result.method, result.rule, result.reference) == ("exact", "shapley", None)
    assert (result.runs.needed, result.runs.executed, result.runs.reused) == (4, 4, 0)
    assert result.parts.empty
    assert result.table().iloc[0].tolist() == ["a", "Models/Credit", "total", 3, 3, 3]


def test_the_residual_is_measured_from_the_reference_and_never_spread():
    sampled = answer(10, {"a": 2}, "gradient_shap", reference=[7], residual=0.5, half_width=0.25)
    result = Result(record_of(sampled), sampled)
    assert (result.gap, result.reference, result.residual) == (-0.5, 7, 0.5)
    assert result.interval.loc["a"].tolist() == [1.75, 2.25]
    assert result.standard_error["a"] == 0.125


def test_parts_add_up_to_the_contributions():
    record = full()
    result = Result(record, record.attributions[1])
    assert list(result.parts) == ["retail", "wholesale"]
    assert result.parts.sum(axis=1).to_dict() == result.contributions.to_dict()


def test_labelled_outputs_are_not_counted_twice():
    result = attribute(labelled, headline="sum")
    table = result.table()
    assert list(table) == ["input", "group", "output", "contribution", "low", "high"]
    assert set(table["output"]) == {"loss", "ratio"}
    assert table["contribution"].sum() == result.gap == 3.5


def test_without_a_headline_only_the_table_answers(tmp_path):
    result = attribute(labelled)
    assert result.table().set_index(["input", "output"])["contribution"]["a", "ratio"] == -2.5
    assert result.runs.needed == 4
    assert "ratio" in repr(result)
    assert result._repr_html_() is None
    members = ["contributions", "interval", "groups", "before", "after", "gap", "residual", "parts"]
    uses = [lambda name=name: getattr(result, name) for name in members]
    uses += [result.waterfall, lambda: result.to_html(tmp_path / "a")]
    for use in [*uses, lambda: result.to_excel(tmp_path / "a")]:
        with pytest.raises(runbridge.StudyError, match=r'loss, ratio.*headline="loss"'):
            use()


_GROUPS = {"G": ["a", "c"], "H": ["b"]}


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"method": "walk", "groups": _GROUPS, "order": ["H", "G"]}, "G"),
        ({"groups": _GROUPS, "together": [["a", "b"]]}, "a + b"),
        ({"after": BEFORE}, "c"),
        ({"method": "gradient_shap", "budget": 40}, "Residual"),
        (
            {"forecast": labelled, "headline": "loss"}
            | {"method": "integrated_gradients", "gradient": slopes},
            "Residual",
        ),
    ],
)
def test_unusual_results_can_be_shown_in_every_way(options, name, tmp_path):
    result = attribute(**options)
    assert [line.split("  ")[1] for line in repr(result).splitlines() if line[:2] == "  "].count(
        name
    ) == 1
    assert f"<bdi>{name}</bdi>" in result._repr_html_()
    assert f"<bdi>{name}</bdi>" in result.to_html(tmp_path / "new" / "a.html").read_text("utf-8")
    book = openpyxl.load_workbook(result.to_excel(str(tmp_path / "a.xlsx")))
    assert name in [cell.value for cell in book["Contributions"]["A"]]
    assert result.table()["contribution"].sum() + result.residual == pytest.approx(result.gap)


def test_the_waterfall_neither_changes_nor_obeys_global_settings():
    result = attribute(groups={"$a$": ["a"], r"$\oops{$": ["b"]})
    with matplotlib.rc_context({"figure.autolayout": True}), warnings.catch_warnings():
        warnings.simplefilter("error")
        settings = matplotlib.rcParams.copy()
        figure = result.waterfall()
        figure.savefig(io.BytesIO())
        result._repr_html_()
        assert dict.items(matplotlib.rcParams) == dict.items(settings)
    assert isinstance(figure, Figure)
    assert figure.canvas.manager is None


def test_changing_what_a_result_returned_does_not_change_it():
    result = attribute()
    taken = result.contributions
    taken["a"] = 99
    pd.testing.assert_series_equal(result.contributions, attribute().contributions)


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "result.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(manual.partition("```python run")[2].partition("```")[0], names)
    assert names["result"].contributions.tolist() == pytest.approx([1.0, 4.2, 0.0])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["report.html", "waterfall.png"]


def test_a_result_does_not_load_the_drawing_libraries():
    code = "import sys, runbridge.orchestrator.api.result; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib", "jinja2", "ray"} & set(loaded.stdout.split())
