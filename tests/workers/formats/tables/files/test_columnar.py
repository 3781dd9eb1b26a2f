import datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from pandas.testing import assert_frame_equal
from runbridge.errors import StudyError

TABLE = pa.table(
    {
        "ID": pa.array([7, 1234567890123], pa.int64()),
        "balance": [Decimal("1234.57"), Decimal("0.10")],
        "term": pa.array([36, None], pa.int16()),
        "opened": [datetime.date(2024, 3, 31), None],
        "quarter": ["2025 Q1", "2025 Q2"],
        "grade": pa.array(["A ", ""]).dictionary_encode(),
        "secured": [True, None],
        "unused": [None, None],
    }
)
CSV = """id,balance,term,opened,quarter,grade,secured,unused
7,1234.57,36,2024-03-31,2025 Q1,A,true,
1234567890123,0.1,,,2025 Q2,,,
"""


def saved(table, writer=pyarrow.parquet.ParquetWriter):
    with writer(sink := pa.BufferOutputStream(), table.schema) as file:
        file.write_table(table)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    ("name", "writer"),
    [
        ("t.parquet", pyarrow.parquet.ParquetWriter),
        ("t.feather", pa.ipc.new_file),
        ("t.ARROW", pa.ipc.new_stream),
    ],
)
def test_a_typed_file_gives_the_frame_of_the_same_csv(read, name, writer):
    table = read(saved(TABLE, writer), name, keys=["id"])
    assert_frame_equal(table, read(CSV, keys=["id"]), check_exact=True)


def test_declared_types_stand(read):
    grades = pd.Categorical(["AA", "AAA"], ["AAA", "AA"], ordered=True)
    frame = pd.DataFrame({"code": ["1", "2"], "whole": [1.0, 2.0], "grade": grades})
    assert_frame_equal(read(frame.to_parquet(), "t.parquet"), frame)


def test_a_column_can_be_written_to(read):
    table = read(saved(pa.table({"x": [1.5, 2.5]}), pa.ipc.new_file), "t.arrow")
    table.loc[0, "x"] = 0
    assert table.x.tolist() == [0, 2.5]


def test_settings_apply_to_typed_files_too(read):
    content = saved(pa.table({"a": ["1,5", "2"], "b": [1.5, -999], "c": [20240331, 20240630]}))
    table = read(content, "t.parquet", types={"a": "number", "c": "date"}, missing=["-999"])
    days = pd.to_datetime(["2024-03-31", "2024-06-30"]).as_unit("us")
    expected = {"a": [1.5, 2], "b": [1.5, None], "c": days}
    assert_frame_equal(table, pd.DataFrame(expected))


def test_keys_of_any_type_become_the_text_of_a_csv(read):
    content = saved(pa.table({"n": [7.0, 123456789012.0], "day": [datetime.date(2024, 3, 31)] * 2}))
    table = read(content, "t.parquet", keys=["n", "day"])
    assert table.to_dict("list") == {"n": ["7", "123456789012"], "day": ["2024-03-31"] * 2}
    with pytest.raises(StudyError, match=r"row 1, column 'n'.*15 digits"):
        read(saved(pa.table({"n": [1.2345678901234568e17]})), "t.parquet", keys=["n"])


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 3, name="id"), pd.Index([1, 2], name="id")])
def test_a_named_index_is_a_column_and_row_numbers_are_not(read, index):
    frame = pd.DataFrame({"x": [0.5, 1.5]}, index=index)
    assert read(frame.to_parquet(), "t.parquet").to_dict("list") == {"id": [1, 2], "x": [0.5, 1.5]}
    assert list(read(frame.rename_axis(None).to_parquet(index=True), "t.parquet")) == ["x"]


@pytest.mark.parametrize("name", ["t.parquet", "t.arrow"])
def test_a_damaged_file_is_refused(read, name):
    with pytest.raises(StudyError, match=f"{name} cannot be read"):
        read(saved(TABLE)[:-20], name)
