"""The analyst's own words, and a first page that stands alone."""

import html
import itertools
import json
import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
import runbridge
from PIL import Image
from records import MILLIONS, answer, record_of
from runbridge.orchestrator.execution.progress import Progress, Tally
from runbridge.orchestrator.report.content.drivers import key_drivers
from runbridge.orchestrator.report.content.figures import Figures
from runbridge.orchestrator.report.content.view import View
from runbridge.orchestrator.report.content.wording import (
    lead_sentence,
    offsets_told,
    tie_out_in_brief,
)
from runbridge.orchestrator.study.units import Units
from studies import cli, run, study_file

MODEL = "def forecast(loans, uer, lgd):\n    return loans.loss.sum() * lgd + uer * lgd\n"
TAPES = {"q2.csv": "id,loss\nA,100\nB,577\n", "q3.csv": "id,loss\nA,110\nC,588\n"}
PLAIN = """
    [inputs]
    uer = { before = 4, after = 60 }
    lgd = { before = 1, after = 1.1 }
    [inputs.loans]
    before = { table = "q2.csv" }
    after = { table = "q3.csv" }
    key = "id"
"""
LABELLED = PLAIN.replace("60 }", '60, label = "=Jobless <i>", note = "Peaks <two> sooner." }')
LABELLED += 'label = "Book"\nnote = "Cards were sold."\nlabels = { new = "Originations" }\n'


def words(markup):
    text = re.sub(r"<(style|head)\b.*?</\1>", "", markup, flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())


def test_labels_are_in_every_report_and_in_no_key_or_data_file(tmp_path):
    plain = run(study_file(tmp_path, model=MODEL, inputs=PLAIN, **TAPES)).json
    study = study_file(tmp_path, model=MODEL, inputs=LABELLED)
    printed = cli("run", study, "--executor", "inline").out
    folder = tmp_path / "study.report"
    document = json.loads((folder / "attribution.json").read_text())
    assert ", 0 executed" in printed and document["results"] == plain["results"]
    assert "loans.new" in set(pd.read_csv(folder / "attribution.csv")["input"])

    first, _, rest = (folder / "report.html").read_text("utf-8").partition("</section>")
    book = openpyxl.load_workbook(folder / "report.xlsx")
    cells = {s.title: [c for row in s.iter_rows(max_col=5) for c in row if c.value] for s in book}
    summary = [cell.value for cell in cells["Summary"] if cell.data_type == "s"]
    for text in ("=Jobless <i>", "Peaks <two> sooner.", "Book", "Originations", "Cards were sold."):
        assert text in words(first) and text in words(rest) and text in summary
    everything = " ".join([words(first + rest), *(str(c.value) for s in cells.values() for c in s)])
    assert not re.findall(r"\b(uer|loans\.\w+|auto|rounding)\b", everything)
    assert "Shapley value" in summary and everything.count("may not sum") == 2  # page and workbook

    drawn = ElementTree.parse(folder / "waterfall.svg").getroot()
    assert {"=Jobless <i>", "Book"} <= {text.text for text in drawn.iterfind(".//{*}text")}
    assert Image.open(folder / "waterfall.png").width == 1920


@pytest.mark.parametrize(
    ("said", "message"),
    [
        ('labels = { nwe = "New" }', r"inputs\.loans: .*'nwe'.*Did you mean 'new'\?$"),
        ('label = ""', r"inputs\.loans\.label"),
        (f'note = "{"x" * 2001}"', "at most 2000 characters"),
    ],
)
def test_a_bad_label_is_refused_by_name(tmp_path, said, message):
    printed = run(study_file(tmp_path, model=MODEL, inputs=PLAIN + said, **TAPES))
    assert printed.status and re.search(message, printed.err)


def test_inputs_with_one_label_are_told_apart():
    written = {"inputs": {"a": {"label": "Rate"}, "b": {"label": "Rate"}}}
    record = record_of(answer(0, {"a": 2, "b": 1}), specification=written)
    sentence = lead_sentence(record, record.attributions[0], Figures.of(record))
    assert "Rate (a) (+2.000) and Rate (b) (+1.000)" in sentence


@pytest.mark.parametrize(
    ("inner", "said"),
    [
        (
            {"new": 0.88, "exits": -0.58, "paydown": -0.18},
            "Within Book (+0.12), new (+0.88) pulls against exits (-0.58).",
        ),
        ({"new": 0.88, "exits": -0.05}, ""),
        (
            {
                (side, f"{side}{n}"): x
                for side, x in (("up", 0.1), ("down", -0.1))
                for n in range(5)
            },
            "Within Book (0.00), up (+0.50) pulls against down (-0.50).",
        ),
    ],
)
def test_the_sentence_names_large_effects_that_offset(inner, said):
    moves = {("Book", *([key] if isinstance(key, str) else key)): x for key, x in inner.items()}
    units = Units(decimals=2)
    record = record_of(answer(10, moves | {"rates": 1.0}), units=units)
    assert offsets_told(record, record.attributions[0], Figures.of(record)) == said


@pytest.mark.parametrize("room", [3, 8, 14, 60])
def test_the_drivers_fit_their_room_and_add_up_at_every_depth(room):
    sizes = np.random.default_rng(room).normal(size=36)
    moves = {(f"g{n % 4}", f"s{n % 3}", f"x{n}"): size for n, size in enumerate(sizes)}
    record = record_of(answer(10, moves | {("g0", "largest"): 50.0}))
    lines = [line for line, _ in key_drivers(record, View(record).columns[0], room)][1:-2]
    assert len(lines) <= room and ("largest" in [line.label for line in lines]) == (room > 3)
    totals = [(-1, sizes.sum() + 50), *((line.depth, line.values[0]) for line in lines)]
    for place, (depth, total) in enumerate(totals):
        below = list(itertools.takewhile(lambda one, top=depth: one[0] > top, totals[place + 1 :]))
        if below:
            assert sum(x for level, x in below if level == depth + 1) == pytest.approx(total)


@pytest.mark.parametrize(
    ("booked", "said"),
    [
        ((None, None), "Not tied to booked figures"),
        ((10e6, 12e6), "figures exactly: Last year ($10.000m), This year ($12.000m)."),
        ((10e6 + 1, None), "last digit shown: Last year ($10.000m). None is given for This year."),
        ((10e6, 12.3e6), "with a difference of up to $0.300m"),
    ],
)
def test_the_first_page_says_whether_the_runs_tie(booked, said):
    record = record_of(answer(10e6, {"a": 2e6}), booked=booked, units=MILLIONS)
    assert said in tie_out_in_brief(record, Figures.of(record))


@pytest.mark.parametrize("is_mapping", [False, True])
def test_one_call_takes_labels_and_units_and_keeps_the_name_of_an_index(tmp_path, is_mapping):
    def forecast(a):
        table = pd.DataFrame({"net": [a, 2 * a], "fees": a}, pd.Index([10, 15], name="policy_term"))
        return dict(table.items()) if is_mapping else table

    shown = {"labels": ["June", "July"], "units": {"prefix": "£", "suffix": "m", "scale": 1e6}}
    result = runbridge.attribute(
        forecast, {"a": 1e6}, {"a": 2e6}, headline={"sum": "net"}, executor="inline", **shown
    )
    text = words(result.to_html(tmp_path / "page.html").read_text("utf-8"))
    assert "from £3.000m (June) to £6.000m (July)" in text
    assert "By policy term" in text and "policy term 10" in text


def test_notes_and_progress_are_in_the_units_of_the_study():
    def forecast(**x):
        return 1e6 * max(sum(x.values()) - 4, x["a"] * x["b"]) ** 2

    sides = [{name: side * (n + 1) for n, name in enumerate("abcdefgh")} for side in (0, 1)]
    options = {"budget": 40, "tolerance": 5e3, "units": MILLIONS.model_dump(), "executor": "inline"}
    result = runbridge.attribute(forecast, *sides, "permutation", **options)
    assert re.search(r"tolerance of \$0\.005m .* is \$[\d.]+m\.", " ".join(result.notes))
    assert MILLIONS.amount(-10) == "-$0.00001m"
    tally = Tally(9, 0, 9, 0, 0, 0, 1, uncertainty=1_250_000)
    assert "±$1.25m" in Progress(False, MILLIONS).update(tally)
