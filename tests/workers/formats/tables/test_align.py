import pandas as pd
import pytest
from runbridge.errors import StudyError
from runbridge.workers.formats.tables import align_tables


def test_tables_that_agree_come_back_untouched(read):
    before, after = read("a,b\n1,x\n"), read("b,a,c\ny,2,3\n")
    aligned = align_tables(before, after)
    assert aligned[0] is before
    assert aligned[1] is after


@pytest.mark.parametrize(
    ("clean", "messy"),
    [
        (["id", "balance", "pd"], ["id", "Balance", "PD"]),
        (["id", "balance"], ["ID", "BALANCE"]),
        (["loan_id", "pd"], ["Loan ID", "PD"]),
        (["Balance", "LTV"], ["Balance ", "LTV"]),
        (["Balance", "LTV"], ["Balance", "ltv"]),
        (["Date", "Real GDP growth"], ["date", "real gdp growth"]),
        (["Date", "Unemployment rate"], ["Date", "Unemployment Rate"]),
    ],
)
def test_the_cleaner_header_wins_on_either_side(clean, messy):
    tables = [pd.DataFrame(columns=names) for names in (clean, messy)]
    for pair in (tables, tables[::-1]):
        assert [list(table) for table in align_tables(*pair)] == [clean, clean]


@pytest.mark.parametrize(
    ("one", "other", "dtype"),
    [
        ("1", "1.5", "float64"),
        ("1", "", "float64"),
        ("1.5", "NA", "float64"),
        ("A", "", pd.Series(["A"]).dtype),
        ("2024-03-31", "", "datetime64[us]"),
        ("true", "", "boolean"),
    ],
)
def test_a_type_that_one_file_could_not_show_comes_from_the_other(read, one, other, dtype):
    tables = [read(f"id,x\na,{cell}\n") for cell in (one, other)]
    types = [table.x.dtype for table in tables]
    for step in (1, -1):
        aligned = align_tables(*tables[::step])[::step]
        assert [table.x.dtype for table in aligned] == [dtype, dtype]
        assert aligned[0].x[0] == tables[0].x[0]
    assert [table.x.dtype for table in tables] == types


def test_a_table_without_rows_takes_the_types_of_the_other(read):
    full = read("a,b,c\n1,x,true\n")
    empty, same = align_tables(read("a,b,c\n"), full)
    assert empty.dtypes.equals(full.dtypes)
    assert same.equals(full)


def test_numbers_on_one_side_and_text_on_the_other_are_refused(read):
    with pytest.raises(StudyError, match=r"'zip' holds text .*'02134'.* numbers .*`types"):
        align_tables(read("id,zip\na,02134\n"), read("id,zip\na,2134\n"))
