"""The files of a report, read back as another program would read them."""

import html
import json
import re
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from records import HOSTILE, MILLIONS, MOVES, answer, hard_cases, record_of
from runbridge import RunbridgeError
from runbridge.orchestrator.audit.record import Outputs
from runbridge.orchestrator.report import write_report
from runbridge.orchestrator.report.data import as_json
from runbridge.orchestrator.report.page import page
from runbridge.orchestrator.report.terminal import attribution_text
from runbridge.orchestrator.study.changes import describe_values

CASES = hard_cases()
FILES = ["report.html", "report.xlsx", "attribution.csv", "attribution.parquet", "attribution.json"]
FILES += ["waterfall.svg", "waterfall.png"]


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    root = tmp_path_factory.mktemp("reports")
    for name, record in CASES.items():
        assert write_report(record, root / name) == [root / name / file for file in FILES]
    return root


def table_rows(markup):
    rows = (
        re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row, re.S) for row in markup.split("<tr")[1:]
    )
    return [[html.unescape(re.sub("<[^>]*>", "", cell)).strip() for cell in row] for row in rows]


def test_the_same_figures_are_in_every_format(reports):
    folder = reports / "full"
    moves = {key if isinstance(key, str) else key[-1]: move or 0.0 for key, move in MOVES.items()}

    exact = json.loads((folder / "attribution.json").read_text())["results"][1]
    assert exact["contributions"] == moves
    assert (exact["before"], exact["gap"]) == (287e6, sum(moves.values()))

    csv = pd.read_csv(
        folder / "attribution.csv",
        converters=dict.fromkeys(["contribution", "low", "high"], float),
        keep_default_na=False,
    )
    pd.testing.assert_frame_equal(
        csv, pd.read_parquet(folder / "attribution.parquet"), check_exact=True
    )
    cells = csv[csv["method"] == "exact"].set_index(["output", "input"])["contribution"]
    assert cells.groupby("input").sum().to_dict() == pytest.approx(moves, rel=1e-15)
    for cell in exact["cells"]:
        assert cells["/".join(cell["labels"])].to_dict() == cell["contributions"]

    book = openpyxl.load_workbook(folder / "report.xlsx", data_only=True)
    assert {
        row[1]: row[3] for row in book["Inputs"].values if row[0] == "Shapley value (exact)"
    } == moves
    assert [row[4] for row in book["Cells"].values][1:] == pytest.approx(
        [*csv["contribution"]], rel=1e-15
    )
    summary = {row[0]: row[1] for row in book["Contributions"].values}

    markup = (folder / "report.html").read_text("utf-8").replace("−", "-")
    shown = {row[0]: row[1] for row in table_rows(markup.split("</table>")[1])}
    text = attribution_text(CASES["full"], 120)
    totals = {"Last year": exact["before"], "This year": exact["after"]}
    groups = {name: exact["groups"][name] for name in ("Portfolio", "Models")}
    for name, value in (moves | groups | totals | {"Gap": exact["gap"]}).items():
        figure = f"{value / 1e6:{'' if name in totals else '+'}.1f}" if value else "unchanged"
        assert shown[name] == figure
        assert re.search(rf"^ *{name} +{re.escape(figure)} ", text, re.M)
        assert summary[name] == (pytest.approx(value / 1e6, rel=1e-15) if value else "unchanged")
        if name in groups | totals:
            assert f">{figure}</text>" in markup


def test_the_json_fields():
    document = as_json(CASES["full"], executed=3)
    assert document["runs"] == {"needed": 8, "executed": 3, "reused": 5, "checked": 0}
    assert list(document) == [
        "study",
        "labels",
        "headline",
        "levels",
        "runs",
        "results",
        "warnings",
    ]
    figures = ["before", "after", "gap", "reference", "residual", "contributions", "intervals"]
    sampled = document["results"][2]
    assert list(sampled) == [
        *["name", "method", "rule", *figures, "standard_errors", "groups", "group_intervals"],
        *["unchanged", "order_ranges", "interactions", "parts", "runs_needed", "tolerance_met"],
        *["notes", "cells"],
    ]
    assert list(sampled["cells"][0]) == ["labels", "in_headline", *figures]
    assert sampled["intervals"]["pd"] == {"low": 7_340_000, "high": 8_140_000}


def test_an_interval_without_ends_can_be_reported(tmp_path):
    unbounded = answer(1, {"a": 1}, "permutation", half_width=np.inf, convergence=[(4, np.inf)])
    write_report(record_of(unbounded), tmp_path)
    result = json.loads((tmp_path / "attribution.json").read_text())["results"][0]
    assert result["intervals"] == {"a": {"low": None, "high": None}}
    assert "unknown to unknown" in (tmp_path / "report.html").read_text("utf-8")


def test_names_stay_text(reports):
    folder = reports / "hostile"
    names = HOSTILE[::-1]
    assert pd.read_parquet(folder / "attribution.parquet")["input"].tolist() == names
    csv = pd.read_csv(folder / "attribution.csv", dtype=str)
    assert csv["input"].tolist() == ["'" * (name[0] in "=+-@") + name for name in names]
    assert not csv["group"].str.match("[=+@-]").any()

    book = openpyxl.load_workbook(folder / "report.xlsx")
    assert [(cell.value, cell.data_type) for cell in book["Inputs"]["B"][1:]] == [
        (n, "s") for n in names
    ]
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert not [c for c in cells if c.hyperlink or (c.data_type == "f" and c.column == 1)]
    with zipfile.ZipFile(folder / "report.xlsx") as archive:
        chart = ElementTree.fromstring(archive.read("xl/charts/chart1.xml"))
    assert all(formula.text.startswith("Waterfall!") for formula in chart.iterfind(".//{*}f"))
    assert chart.find(".//{*}barChart/{*}grouping").get("val") == "stacked"


def test_a_spreadsheet_is_told_the_encoding_of_non_latin_names(reports):
    assert (reports / "names" / "attribution.csv").read_bytes().startswith(b"\xef\xbb\xbfmethod,")
    assert (reports / "full" / "attribution.csv").read_bytes().startswith(b"method,")


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_the_workbook_recalculates_to_what_it_holds_and_its_checks_can_fail(reports, tmp_path):
    # Saving with openpyxl drops the cached values, so LibreOffice must work them out.
    names = ["full", "gradients", "crossing_zero"]
    for name in names:
        book = openpyxl.load_workbook(reports / name / "report.xlsx")
        book.save(tmp_path / f"{name}.xlsx")
    book["Inputs"]["D2"] = book["Inputs"]["D2"].value + 0.01
    next(row for row in book["Contributions"].rows if row[0].value == "pd")[1].value += 1
    book.save(tmp_path / "altered.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        tmp_path / "out",
    ]
    subprocess.run(
        [*command, *tmp_path.glob("*.xlsx")], check=True, capture_output=True, timeout=120
    )

    for name in names:
        cached = openpyxl.load_workbook(reports / name / "report.xlsx", data_only=True)
        worked = openpyxl.load_workbook(tmp_path / "out" / f"{name}.xlsx", data_only=True)
        assert {row[-1] for row in worked["Checks"].values} == {"check", "OK"}
        for sheet in ("Contributions", "Checks", "Waterfall"):
            for cell in (cell for row in cached[sheet].rows for cell in row):
                found = worked[sheet][cell.coordinate].value
                assert found == cell.value or abs(found - cell.value) < 1e-6
    altered = openpyxl.load_workbook(tmp_path / "out" / "altered.xlsx", data_only=True)
    assert altered["Checks"]["I2"].value == "FAILS"
    assert ("Check: before + gap - after", 1) in [
        row[:2] for row in altered["Contributions"].values
    ]


def test_the_page_has_its_sections_in_order_and_a_walk_does_not_lead(reports):
    markup = (reports / "full" / "report.html").read_text("utf-8")
    assert (
        "The forecast rose by $2.6m, or 0.92%, from $287.0m (Last year) to $289.6m (This year). "
        "The largest drivers are overlay (−$15.0m), Portfolio (+$9.2m) and Models (+$8.4m)."
    ) in re.sub('<span class="signed">(.*?)</span>', r"\1", markup)
    assert '<span class="signed">−$15.0m</span>' in markup
    assert re.findall("<h2>(.*)</h2>", markup) == [
        *["Contributions by input", "By segment and quarter", "By stage", "What changed"],
        *["Methods side by side", "How far a walk could have swung each input"],
        *["Largest interactions", "Convergence", "Reconciliation", "How the gap was shared out"],
        "Record",
    ]
    rows = table_rows(markup)
    assert ["overlay", "−6.8", "−8.3", "−15.0"] in rows  # 45% and 55%, each rounded on its own
    assert ["Cards", "+0.3", "+0.4", "+0.5", "+1.2"] in rows
    assert ["ratings", "−7.0", "−3.1", "+1.0", "either sign", ""] in rows


def test_a_gap_below_the_last_digit_is_not_called_zero():
    units = MILLIONS.model_copy(update={"decimals": 0})
    assert "fell by $0.29m, or 0.10%," in page(record_of(answer(287e6, {"a": -287e3}), units=units))


def test_a_ratio_is_neither_scaled_nor_added(reports):
    rows = table_rows((reports / "ratios" / "report.html").read_text("utf-8"))
    assert ["", "ratio"] in rows
    assert ["pd", "+0.0004000"] in rows


def test_a_large_study_stays_under_a_megabyte():
    rng = np.random.default_rng(0)
    cells = [(f"segment {s}", f"month {m}") for s in range(30) for m in range(30)]
    moves = {f"a rather long name for input {n}": rng.normal(size=901) for n in range(100)}
    record = record_of(
        *(answer(np.full(901, 1e3), moves, method) for method in ("exact", "walk")),
        outputs=Outputs(headline="total", cells=cells, levels=[], in_headline=[*range(900)]),
    )
    sides = [
        {n: rng.random(120) if n % 2 else str(rng) + side * 99 for n in range(30)} for side in "ab"
    ]
    inputs = [each.model_copy(update={"change": describe_values(*sides)}) for each in record.inputs]
    assert len(page(record.model_copy(update={"inputs": inputs})).encode()) < 1_000_000


def test_a_file_that_cannot_be_replaced_holds_back_no_other(tmp_path):
    (tmp_path / "report.xlsx").mkdir()
    with pytest.raises(RunbridgeError, match=r"report\.xlsx.*close it.*up to date: report\.html"):
        write_report(CASES["zero_gap"], tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(FILES)


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(RunbridgeError, match=r"Cannot write .*file.*choose a folder"):
        write_report(CASES["zero_gap"], tmp_path / "file" / "report")
