import csv
import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from runbridge.errors import StudyError
from runbridge.workers.formats.tables import read_table
from runbridge.workers.formats.tables.write import write_table

TEXTS = ["=1+1", 'say "hi", twice', "two\nlines", "<r><t>x</t></r>", "http://a.b", "tab\there"]
FRAME = pd.DataFrame(
    {
        "id": ["007", "7", "NA", "1e5", "x", "12345678901234567890"],
        "amount": [0.1 + 0.2, -1e-300, 1.7976931348623157e308, np.nan, 5.0, np.inf],
        "count": [1, -2, 3, 4, 5, 2**53 - 1],
        "note": TEXTS,
        "day": np.array(["2024-03-31"] * 4 + ["9999-12-31", "NaT"], "M8[us]"),
        "moment": np.array(["2024-03-31T10:30:15"] * 6, "M8[us]"),
        "flag": [True, False] * 3,
    }
)


@pytest.mark.parametrize("ending", ["csv", "tsv", "txt", "parquet", "arrow", "feather", "xlsx"])
def test_a_table_comes_back_exactly(tmp_path, ending):
    write_table(FRAME, path := tmp_path / f"t.{ending}")
    assert_frame_equal(read_table(path, text_columns=["id"]), FRAME, check_exact=True)


def test_csv_is_plain_enough_for_any_program(tmp_path):
    frame = pd.DataFrame({"a,b": ["x", None], "n": [0.5, 2.0], "day": FRAME.day[:2]})
    write_table(frame, path := tmp_path / "t.csv")
    assert path.read_bytes() == b'"a,b",n,day\nx,0.5,2024-03-31\n,2,2024-03-31\n'


def test_other_readers_get_every_bit_of_a_float(tmp_path):
    numbers = np.random.default_rng(0).lognormal(0, 20, 200)
    for name in ("t.csv", "t.xlsx"):
        write_table(pd.DataFrame({"x": numbers}), tmp_path / name)
    with (tmp_path / "t.csv").open() as file:
        assert [float(row["x"]) for row in csv.DictReader(file)] == list(numbers)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [cell.value for cell in sheet["A"][1:]] == list(numbers)


def test_text_stays_text_in_a_workbook(tmp_path):
    write_table(FRAME, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(c.value, c.data_type, c.hyperlink) for c in sheet["D"][1:]] == [
        (text, "s", None) for text in TEXTS
    ]
    assert sheet["E2"].value == datetime.datetime(2024, 3, 31)
    assert sheet["E2"].number_format == "yyyy-mm-dd"


def test_labels_categories_and_mixed_columns_are_written(tmp_path):
    columns = {"mixed": [1, "a"], "band": pd.Categorical(["x", None]), "list": [[1], [2, 3]]}
    frame = pd.DataFrame(columns, index=pd.period_range("2025Q1", periods=2, freq="Q", name="q"))
    write_table(frame, path := tmp_path / "t.csv")
    assert path.read_text() == 'q,mixed,band,list\n2025Q1,1,x,[1]\n2025Q2,a,,"[2, 3]"\n'


@pytest.mark.parametrize(
    ("frame", "name", "message"),
    [
        (FRAME, "t.sas7bdat", "no table format"),
        (FRAME, "absent/t.csv", "cannot be written"),
        (FRAME, "absent/t.xlsx", "cannot be written"),
        (pd.DataFrame({"x": ["a" * 40_000]}), "t.xlsx", "row 2 .* more than a cell holds"),
        (pd.DataFrame({"x": range(2**20)}), "t.xlsx", "more than a sheet holds"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, frame, name, message):
    with pytest.raises(StudyError, match=message):
        write_table(frame, tmp_path / name)
