"""What the reports and `plan` say of rows."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from books import NAMES, by_brute_force, on_disk, tapes
from studies import cli

pytestmark = pytest.mark.slow

SIDES = tapes(60)
REPORT = '[methods.exact]\n[methods.walk]\n[rows]\nby = ["region"]\ntop = 3\n'


def reported(study):
    printed = cli("run", study, "--executor", "inline", "--json")
    return printed.json, study.with_suffix(".report")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return reported(on_disk(tmp_path_factory.mktemp("rows"), SIDES, rest=REPORT))


@pytest.fixture(scope="module")
def exact():
    return by_brute_force(SIDES)


def test_each_driver_has_its_leading_rows_and_their_share(report, exact):
    found, folder = report
    page = (folder / "report.html").read_text()
    leaders = found["results"][0]["rows"]["leaders"]
    assert sorted(one["input"] for one in leaders) == sorted(NAMES)
    for driver in leaders:
        moves = exact[driver["input"]].abs().sort_values(ascending=False)
        assert [row["key"] for row in driver["rows"]] == list(moves.index[:3])
        assert (driver["moved"], driver["gross"]) == pytest.approx(
            ((moves > 1e-9).sum(), moves.sum())
        )
        assert moves[: driver["half"] - 1].sum() < moves.sum() / 2 <= moves[: driver["half"]].sum()
        assert moves.index[0] in page and f"{moves[:3].sum() / moves.sum():.1%}" in page


def test_the_workbook_has_the_breakdowns(report, exact):
    lines = openpyxl.load_workbook(report[1] / "report.xlsx")["Breakdowns"].values
    found = {line[2:4]: line[4] for line in lines if line[0] == "Shapley value"}
    expected = exact.groupby(pd.concat(SIDES).groupby("id").region.last()).sum().stack()
    assert found == pytest.approx(expected.to_dict())


def test_every_row_is_in_parquet_and_comes_back_from_the_store(report, exact, tmp_path):
    folder = report[1]
    rows = pd.read_parquet(folder / "rows.parquet").set_index("id")
    np.testing.assert_allclose(rows.loc[exact.index, NAMES], exact, atol=1e-9)
    np.testing.assert_allclose(rows[NAMES].sum(axis=1), rows.after - rows.before, atol=1e-9)
    assert rows.status.value_counts().to_dict() == {"stayed": 54, "new": 6, "exited": 6}
    assert cli("report", folder.parent, "--out", tmp_path).status == 0
    for name in ("rows.parquet", "rows-walk.parquet"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_keys_can_be_kept_out_of_all_but_the_file_of_rows(tmp_path):
    study = on_disk(tmp_path, SIDES, rest=REPORT + "show_keys = false")
    found, folder = reported(study)
    printed = cli("report", study, "--bundle", folder / "audit.zip")
    texts = [json.dumps(found).encode(), printed.out.encode(), printed.err.encode()]
    for path in folder.iterdir():
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                texts += map(archive.read, archive.namelist())
        elif path.suffix not in (".parquet", ".png"):
            texts.append(path.read_bytes())
    assert not any(b"L000" in text for text in texts)
    assert "Which rows moved it" in (folder / "report.html").read_text()


def test_keys_and_labels_stay_text(tmp_path):
    sides = [side.assign(id="<script>" + side.id, region="=1+" + side.region) for side in SIDES]
    folder = reported(on_disk(tmp_path, sides, rest=REPORT))[1]
    assert "<script>" not in (folder / "report.html").read_text()
    book = openpyxl.load_workbook(folder / "report.xlsx")
    cells = [cell for name in ("Rows", "Breakdowns") for row in book[name] for cell in row]
    assert {cell.data_type for cell in cells if "=1+" in str(cell.value)} == {"s"}


def test_a_plan_bounds_the_calls_and_rows_of_each_method(tmp_path):
    study = on_disk(tmp_path, tapes(2000), rest="[methods.sampled_rows]")
    planned = cli("plan", study, "--json").json["rows"]
    assert "exact (not in the study)" in cli("plan", study).out
    for method, cost in (planned["methods"] | planned["others"]).items():
        words = "--method", method, "--executor", "inline", "--no-report", "--json"
        runs = cli("run", study, *words).json["runs"]
        assert cost["calls"] / 2 < runs["needed"] <= cost["calls"], method
        assert 0.85 * cost["books"] < runs["books"] <= cost["books"] + 0.01, method


def test_a_plan_points_to_sampled_rows_only_on_a_large_book(tmp_path, monkeypatch):
    study = on_disk(tmp_path, SIDES, forecast="")
    assert "sampled_rows" not in cli("plan", study).out
    monkeypatch.setattr("runbridge.orchestrator.execution.row_plan.SAMPLING_PAYS_FROM", 50)
    assert "independent = true" in cli("plan", study, "--json").json["advice"]
