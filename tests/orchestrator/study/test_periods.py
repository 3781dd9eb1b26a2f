"""What a chain may say, and how the rest is refused."""

import pytest
from chains import chain_file
from studies import cli, run, study_file

TWO = 'periods = ["Q1", "Q2"]'
THREE = 'periods = ["Q1", "Q2", "Q3"]'
GOOD = "{ values = [1, 2, 3] }"


@pytest.mark.parametrize(
    ("top", "a", "booked", "words"),
    [
        (THREE, "{ values = [1, 2] }", "", "inputs.a.values has 2 values for 3 periods"),
        (TWO, GOOD, "", "inputs.a.values has 3 values for 2 periods"),
        (
            THREE,
            "{ values = [1, 2, 3], before = 1 }",
            "",
            "[inputs.a] has `before` beside `values`",
        ),
        (THREE, "{ values = [1, 2, 3], both = 1 }", "", "[inputs.a] has `values` beside `both`"),
        (THREE, "{ before = 1, after = 2 }", "", "[inputs.a] has `before` in a study with"),
        (THREE, "{ value = [1, 2, 3] }", "", "[inputs.a] needs `values`"),
        (THREE, "{ values = 3 }", "", "inputs.a.values: Give a list"),
        (THREE, '{ values = [1, { tabel = "x" }, 3] }', "", "inputs.a.values.Q2: Give exactly one"),
        (THREE, '{ both = 1, note = { Q1 = "Sold." } }', "", "has 'Q1', which ends no step"),
        ("", GOOD, "", "[inputs.a] has `values`, and the study has no `periods`"),
        ('period = ["Q1", "Q2", "Q3"]', "{ both = 1 }", "", "Did you mean 'periods'?"),
        ('periods = ["Q1"]', GOOD, "", "periods: List 2 to"),
        ('periods = ["Q1", "Q2", "Q1"]', GOOD, "", "'Q1' is listed twice"),
        (THREE + '\nlabels = ["x", "y"]', GOOD, "", "Remove `labels`"),
        (THREE + '\nbasis = "ytd"', GOOD, "", "'sum_of_steps' or 'end_to_end'"),
        (THREE, GOOD, "values = [1, 2]", "booked.values has 2 values for 3 periods"),
        (THREE, GOOD, "before = 1", "[booked] has `before` in a study with `periods`"),
        (THREE, GOOD, "Q4 = 1", "Unknown key 'Q4' in [booked]"),
        (THREE, GOOD, 'Q2 = "1"', "[booked] has '1' for Q2"),
        (THREE, GOOD, "Q2 = 1\nvalues = [1, 2, 3]", "[booked] has 'Q2' beside `values`"),
        (THREE, GOOD, "Q2 = 1\naccept = true", "give one for Q1, Q3 too"),
        (THREE, '{ values = [1, 2, { file = "gone" }] }', "", "Q2 to Q3: Input a:"),
    ],
)
def test_a_faulty_chain_is_refused_by_name(tmp_path, top, a, booked, words):
    inputs = f"[inputs]\na = {a}\nb = {{ both = 1 }}\nc = {{ both = 1 }}"
    printed = cli("plan", study_file(tmp_path, top=top, inputs=inputs, rest=f"[booked]\n{booked}"))
    assert printed.status == 2
    assert words in printed.err


def test_periods_may_be_dates_or_years(tmp_path):
    study = chain_file(tmp_path)
    text = study.read_text().replace('"2025 Q4"', "2025-12-31").replace('"2026 Q2"', "2027")
    study.write_text(text)
    assert run(study).json["labels"] == ["2025-12-31", "2027"]
