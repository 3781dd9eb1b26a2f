from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from runbridge.workers.formats.command_output import read_output
from runbridge.workers.formats.intermediates import keep, restore
from runbridge.workers.formats.outputs import cell_name, figures_of, labels_text, numbers_of
from runbridge.workers.runs import BadRun


def named(output):
    labels, numbers = numbers_of(output)
    return {cell_name(cell): x for cell, x in figures_of(labels_text(labels), numbers).items()}


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        (np.float32(1.5), {"": 1.5}),
        (np.array(2), {"": 2}),
        (pd.DataFrame({"year": [2026], "loss": [1]}), {"2026/loss": 1}),
        (Decimal("0.25"), {"": 0.25}),
        ({"a": 1, "b": {"c": 2, (3, 4.0): 5}}, {"a": 1, "b/c": 2, "b/3/4": 5}),
        (pd.Series([1], pd.to_datetime(["2025-03-31"])), {"2025-03-31": 1}),
        (pd.DataFrame({"segment": ["x", "y"], "loss": [1, 2]}), {"x/loss": 1, "y/loss": 2}),
        (pd.DataFrame({"as_of": [date(2026, 3, 31)], "loss": [1]}), {"2026-03-31/loss": 1}),
        (pd.DataFrame({"secured": [True], "ecl_12_month": [1]}), {"True/ecl_12_month": 1}),
        (pa.table({"segment": ["x"], "loss": [Decimal("1.5")]}), {"x/loss": 1.5}),
        ({"a": pa.record_batch({"on": [date(2026, 3, 31)], "v": [1]})}, {"a/2026-03-31/v": 1}),
        (pa.scalar(2.5), {"": 2.5}),
        (np.ma.masked_less([1.0, 3.0], 2).mean(), {"": 3}),
    ],
)
def test_outputs_become_labelled_numbers(output, expected):
    assert named(output) == expected


def test_a_masked_figure_is_not_zero():
    with pytest.raises(BadRun, match="masked value for 'cards'"):
        named({"homes": np.ma.array(2.0), "cards": np.ma.masked_less([1.0], 5).mean()})


def test_polars_frames_are_outputs():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"segment": ["x", "y"], "loss": [1.5, 2.0]})
    assert named(frame) == named(frame.lazy()) == {"x/loss": 1.5, "y/loss": 2}


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "output").write_text(text, encoding)
    return named(read_output(tmp_path / "output"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" 1.5E+3\r\n", {"": 1500}),
        ("[2]", {"": 2}),
        ('{"a": [1], "b": {"c": 2}}', {"a": 1, "b/c": 2}),
        ('[{"s": "x", "v": 1}, {"s": "y", "v": 2}]', {"x": 1, "y": 2}),
        ("loss,ratio\n1,2", {"loss": 1, "ratio": 2}),
        ("segment,loss\nx,1", {"x": 1}),
        ("quarter,loss\n1,5\n2,5", {"1": 5, "2": 5}),
        ("quarter,loss\n2025Q1,5", {"2025Q1": 5}),
        ('"","s","year","v"\n"1","x",2026,3\n"2","y",2026,4', {"x/2026": 3, "y/2026": 4}),
        ('"","v"\n"1",9.5', {"v": 9.5}),
        (",v,w\n0,1,2\n1,3,4", {"0/v": 1, "0/w": 2, "1/v": 3, "1/w": 4}),
        ("s,q,v\nx,1,3\nx,2,4", {"x/1": 3, "x/2": 4}),
        ("s,1,2\nx,3,4\ny,5,6", {"x/1": 3, "x/2": 4, "y/1": 5, "y/2": 6}),
    ],
)
def test_a_commands_output_is_json_or_csv(tmp_path, text, expected, encoding):
    assert written(tmp_path, text, encoding) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("", "NaN", "1,234", "loss\n1,234", "loss\n1\n2", "x,1\ny,2", "s;v\nx;1,5", "s,v\nx,NA"),
        *("s,v,w\nx,1,1\ny,NA,2", "s,v\nx,1\nx,1", '{"a": 1, "a": 2}', '{"a": NaN}', "[1, 2]"),
        "[" * 100_000,
    ],
    ids=lambda text: text[:20],
)
def test_an_output_that_could_be_misread_fails_the_run(tmp_path, text):
    with pytest.raises(BadRun):
        written(tmp_path, text)


TABLE = pd.DataFrame(
    {"x": [1.5, np.nan], "t": ["a", None], "c": pd.Categorical(["u", "v"])},
    pd.Index([7, 3], name="i"),
)


@pytest.mark.parametrize(
    "result",
    [
        -0.0,
        np.float32(0.1),
        np.arange(6).reshape(2, 3),
        TABLE,
        TABLE.x,
        TABLE.x.rename(None),
        TABLE.x.rename(("a", 1)),
        TABLE.iloc[:, :2].set_axis([False, True], axis=1),
        TABLE.set_axis(pd.period_range("2026Q1", periods=3, freq="Q"), axis=1),
        TABLE.set_axis(pd.CategoricalIndex(["u", "v", "w"], name="k"), axis=1),
        pd.DataFrame(np.eye(2)),
        {1: (2, [TABLE.t]), "a": None},
    ],
    ids=lambda result: type(result).__name__,
)
def test_a_stages_result_comes_back_as_it_was(tmp_path, result):
    kept = keep(result)
    back = restore(kept, tmp_path / "stage")
    assert (type(back), repr(back), keep(back)) == (type(result), repr(result), kept)


def test_a_file_is_kept_by_its_content(tmp_path):
    (tmp_path / "made.bin").write_bytes(b"\0\1")
    back = restore(keep({"file": tmp_path / "made.bin"}), tmp_path / "stage")["file"]
    assert (back.suffix, back.read_bytes()) == (".bin", b"\0\1")


@pytest.mark.parametrize(
    "result",
    [
        object(),
        np.ma.masked,
        np.ma.array([1], mask=[1]),
        np.array([object()]),
        pd.DataFrame({"x": [1, "a"]}),
    ],
)
def test_nothing_is_kept_as_a_pickle(result):
    with pytest.raises(BadRun):
        keep(result)


@pytest.mark.parametrize("keys", ["segment", ["segment", "grade"]])
def test_a_series_with_no_name_is_read_as_pandas_writes_it(tmp_path, keys):
    table = pd.DataFrame({"segment": ["Cards", "Auto"], "grade": ["A", "B"]})
    series = pd.Series([1.5, 2.5], table.set_index(keys).index)
    series.index.names = [None] * series.index.nlevels
    series.to_csv(tmp_path / "out.csv")
    assert named(read_output(tmp_path / "out.csv")) == named(series)
