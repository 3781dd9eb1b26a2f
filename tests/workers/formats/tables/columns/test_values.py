from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from runbridge.errors import StudyError


@pytest.fixture
def column(read):
    def column(*cells, delimiter=",", **options):
        rows = "".join(f'r{i}{delimiter}"{cell}"\n' for i, cell in enumerate(cells))
        return read(f"row{delimiter}x\n{rows}", **options).x

    return column


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *[(c, 1234.5) for c in ("1,234.5", "1.234,5", "1 234,5", "1\u202f234,50", "1'234.5")],
        *[(c, 1234.5) for c in ("$1,234.50", "1.234,50 €", "USD 1234.5", "+1234.5", "1.2345E+03")],
        *[(c, -12.5) for c in ("(12.5)", "($12.50)", "$ (12.50)", "\u221212.5", "12.5-", "-$12.5")],
        *[(c, 1234567) for c in ("1,234,567", "1.234.567", "12,34,567")],
        *[("5.25%", 0.0525), ("1,1 %", 0.011), ("(0.7%)", -0.007), (" $-   ", 0), (".5", 0.5)],
        *[("0,123", 0.123), ("1.234", 1.234), ("-inf", float("-inf"))],
    ],
)
def test_a_number_is_read_however_it_is_dressed(column, cell, number):
    assert column(cell).tolist() == [number]


@settings(derandomize=True, max_examples=25, suppress_health_check=list(HealthCheck), deadline=None)
@given(st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=8), st.booleans())
def test_dressed_numbers_give_the_floats_of_plain_ones(column, cents, european):
    amounts = [Decimal(count) / 100 for count in cents]
    marks = str.maketrans(",.", ".," if european else ",.")
    money = [(f"(${-a:,.2f})" if a < 0 else f"${a:,.2f}").translate(marks) for a in amounts]
    assert column(*money).tolist() == [float(amount) for amount in amounts]
    percents = [f"{amount:.2f}%".translate(marks) for amount in amounts]
    assert column(*percents).tolist() == [float(amount / 100) for amount in amounts]


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["1,234", "56"], ","),
        (["1,234"], ";"),
        (["1.234"], ";"),
        (["€1.234"], "\t"),
        (["12.500", "999"], "\t"),
    ],
)
def test_an_ambiguous_number_names_its_cell_and_the_setting(column, cells, delimiter):
    with pytest.raises(
        StudyError, match=r'cell B2.*ambiguous.*`decimal = "\."` or `decimal = ","`'
    ):
        column(*cells, delimiter=delimiter)


def test_the_setting_the_column_or_the_file_decides_a_number(column, read):
    assert column("1,234", decimal=".")[0] == 1234
    assert column("1,234", decimal=",")[0] == 1.234
    assert column(*["1,234"] * 500, "2,5", *["1,234"] * 501)[0] == 1.234
    assert read('a,b\n"1,234",0.5\n').a[0] == 1234
    assert read("a\tb\n1.234\t0,5\n").a[0] == 1234
    with pytest.raises(StudyError, match="ambiguous"):
        read("a;b;c\n1.234;0,5;0.5\n")


@pytest.mark.parametrize(
    "odd", ["TBD", "n/a", "-", "1O", "0x1F", "1e999", "5¹", "1,23,4", "--1", "(-1)", "=A1", "true"]
)
def test_one_odd_cell_is_reported_and_does_not_retype_the_column(column, odd):
    for cells in (["10", odd], ["10.5", odd, *["1.5"] * 300]):
        with pytest.raises(StudyError, match=r"cell B3.*is not a number"):
            column(*cells)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "2.5", "3,5"], 'B4.*`decimal = "."`'),
        (["5%", "6%", "7"], "B4.*percent sign"),
        (["$5", "€6"], "B3.*another currency"),
        (["1", "#DIV/0!"], "B3.*spreadsheet error"),
        (["A", "B", "#N/A"], "B4.*spreadsheet error"),
        (["#REF!", "#REF!"], "B2.*spreadsheet error"),
        (["unknown"] * 9 + ["1.5", "2.5"], "B2.*not a number"),
        (["1000", "0500", "25"], "B3.*leading zero.*types"),
        (["true", "false", "1"], "B4.*not true or false"),
        (["2024-01-31", "2024-02-30"], "B3.*not a date"),
        (["1/31/24", "2/28/24", "31/3/24"], 'B4.*`dates = "month-first"`'),
        (["2024-01-31", "01/02/2024"], "B3.*2 January 2024 or 1 February 2024.*`dates = "),
    ],
)
def test_a_column_that_disagrees_with_itself_is_refused(column, cells, message):
    with pytest.raises(StudyError, match=message):
        column(*cells)


@pytest.mark.parametrize(
    ("cells", "options", "dtype", "values"),
    [
        (["1.0", "2e1"], {}, "int64", [1, 20]),
        (["1", "", "NA", "NULL", "."], {}, "float64", [1, None, None, None, None]),
        (["", " "], {}, "float64", [None, None]),
        (["NA", "EU", ""], {}, "str", ["NA", "EU", None]),
        (["02134", "10001"], {}, "str", ["02134", "10001"]),
        (["9007199254740993"], {}, "int64", [2**53 + 1]),
        (["9007199254740993", ""], {}, "str", ["9007199254740993", None]),
        (["1" * 20], {}, "str", ["1" * 20]),
        (["TRUE", "false"], {}, "bool", [True, False]),
        (["True", ""], {}, "boolean", [True, None]),
        (["A", "B", "C", "1"], {}, "str", ["A", "B", "C", "1"]),
        (["1", "2", "NR"], {"types": {"x": "text"}}, "str", ["1", "2", "NR"]),
        (["01", "12"], {"types": {"x": "number"}}, "int64", [1, 12]),
        (["1", "-999", "#N/A"], {"missing": ["-999", "#N/A"]}, "float64", [1, None, None]),
    ],
)
def test_a_column_gets_the_type_that_keeps_its_values(column, cells, options, dtype, values):
    assert column(*cells, **options).equals(pd.Series(values, dtype=dtype))


QUARTER_END = [
    *("2024-03-31", "2024/3/31", "3/31/24", "31/03/2024", "31.03.2024", "31-Mar-24", "31MAR2024"),
    *("March 31, 2024", "31st March 2024", "2024-03-31T00:00:00", "3/31/2024 12:00 AM"),
    *("31MAR2024:00:00:00", "2024 Q1", "2024Q1", "2024-q1", "2024:Q1", "Q1 2024", "1Q24"),
]


@pytest.mark.parametrize(
    ("cell", "date"),
    [
        *[(cell, "2024-03-31") for cell in QUARTER_END],
        *[(cell, "2018-03-01") for cell in ("Mar-2018", "Mar-18", "2018-03", "2018M03", "3/2018")],
        *[("3/31/76", "1976-03-31"), ("3/31/55", "2055-03-31"), ("4/4/24", "2024-04-04")],
        *[("12/31/9999", "9999-12-31"), ("3/31/24 1:05:09.25 PM", "2024-03-31 13:05:09.25")],
    ],
)
def test_a_date_is_read_however_it_is_spelled(column, cell, date):
    assert column(cell).equals(pd.Series([date], dtype="datetime64[us]"))


@pytest.mark.parametrize(
    ("cell", "options", "date"),
    [
        ("01/02/03", {"dates": "day-first"}, "2003-02-01"),
        ("01/02/03", {"dates": "month-first"}, "2003-01-02"),
        ("01/02/03", {"dates": "year-first"}, "2001-02-03"),
        ("3/31/55", {"earliest_year": 1930}, "1955-03-31"),
        ("45382", {"types": {"x": "date"}}, "2024-03-31"),
        ("20240331", {"types": {"x": "date"}}, "2024-03-31"),
    ],
)
def test_settings_decide_a_date(column, cell, options, date):
    assert column(cell, **options)[0] == pd.Timestamp(date)


def test_another_column_shows_whether_the_day_comes_first(read):
    assert read("a,b\n01/02/2024,31/12/2024\n").a[0] == pd.Timestamp("2024-02-01")


def test_dates_that_lost_their_format_are_not_taken_for_numbers(read):
    with pytest.raises(StudyError, match=r"cell A2.*count of days"):
        read("Date,x\n45382,1\n")
    assert read("paid_to_date,x\n45382,1\n").paid_to_date[0] == 45382
