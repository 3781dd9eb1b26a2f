import datetime
import io

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from pandas.testing import assert_frame_equal
from runbridge.errors import StudyError

ROWS = [["id", "balance"], ["a", 1.5], ["b", 2.5]]


def workbook(rows=ROWS, edit=lambda sheet: None, **other_sheets):
    book = openpyxl.Workbook()
    book.active.title = "Loans"
    for row in rows:
        book.active.append(row)
    for name, content in other_sheets.items():
        sheet = book.create_sheet(name, 0)
        for row in content:
            sheet.append(row)
    edit(book["Loans"])
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_formula(*result):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        sheet.write_formula("B3", "=B2*2", None, *result)
    return file.getvalue()


def test_a_sheet_gives_the_frame_of_the_same_csv(read):
    rows = [
        ["Loan tape"],
        [],
        [None, "ID ", "balance", "opened", "term", "secured"],
        [None, 7, 1234.5, datetime.date(2024, 3, 31), 36, True],
        [],
        [None, "007", "(1,000.25)", "2024 Q2", "60", False],
    ]
    clean = "id,balance,opened,term,secured\n"
    clean += "7,1234.5,2024-03-31,36,true\n007,-1000.25,2024-06-30,60,false\n"
    content = workbook(rows, lambda sheet: sheet.merge_cells("A1:F2"))
    assert_frame_equal(read(content, "t.xlsx", ["id"]), read(clean, keys=["id"]), check_exact=True)


def test_a_decimal_mark_applies_to_text_and_never_to_stored_numbers(read):
    content = workbook([["id", "x"], ["a", 1.234], ["b", 0.5], ["c", "1,234"]])
    assert read(content, "t.xlsx", decimal=",").x.tolist() == [1.234, 0.5, 1.234]
    with pytest.raises(StudyError, match=r"cell B4.*ambiguous"):
        read(content, "t.xlsx")


def test_a_key_is_read_with_the_zeros_that_its_format_shows(read):
    def pad(sheet):
        sheet["A2"].number_format = "000"

    content = workbook([["id", "x"], [7, 1], [7, 2]], pad)
    assert read(content, "t.xlsx", ["id"]).id.tolist() == ["007", "7"]


def test_the_only_table_is_found_and_a_choice_is_never_guessed(read):
    assert read(workbook(Notes=[["Read me"], ["first"]]), "t.xlsx").balance.tolist() == [1.5, 2.5]
    two = workbook(Old=[["id", "balance"], ["a", 9]])
    assert read(two, "t.xlsx", sheet="loans").balance.tolist() == [1.5, 2.5]
    with pytest.raises(StudyError, match=r"several sheets: 'Old', 'Loans'.*`sheet = "):
        read(two, "t.xlsx")
    with pytest.raises(StudyError, match="Did you mean 'Loans'"):
        read(two, "t.xlsx", sheet="Loan")


def test_a_calculated_formula_gives_its_result(read):
    assert read(with_formula(3), "t.xlsx").balance.tolist() == [1.5, 3]


def test_an_error_outside_the_chosen_columns_does_no_harm(read):
    content = workbook([["id", "x", "y"], ["a", 1, "#REF!"], ["b", 2, "=A1"]])
    assert read(content, "t.xlsx", columns=["x"]).equals(pd.DataFrame({"x": [1, 2]}))


REFUSED = {
    "error": (workbook([*ROWS, ["c", "#DIV/0!"]]), "sheet 'Loans'.*B4.*'#DIV/0!' is a spreadsheet"),
    "error in a key": (workbook([*ROWS, ["#N/A", 1]]), "A4.*spreadsheet error"),
    "failed formula": (with_formula("#VALUE!"), "B3.*spreadsheet error"),
    "no result": (workbook([*ROWS, ["c", "=B2"]]), "B4.*not been calculated"),
    "a last row of formulas": (workbook([*ROWS, ["=A2", "=B2"]]), "A4.*not been calculated"),
    "placeholder result": (with_formula(), "B3.*not been calculated"),
    "merged": (workbook(edit=lambda sheet: sheet.merge_cells("B2:B3")), "B3.*merged"),
    "rounded key": (workbook([*ROWS, [1234567890123456789, 1]]), "A4.*15 digits"),
    "far-off cell": (workbook(edit=lambda sheet: sheet.cell(10**6, 16_000, 1)), "limit"),
    "empty": (workbook([]), "is empty"),
    "cut short": (workbook()[:900], "cannot be read as an xlsx"),
    "not a workbook": (b"id,balance\n", "cannot be read as an xlsx"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_a_workbook_that_could_be_misread_is_refused(read, content, message):
    with pytest.raises(StudyError, match=rf"t\.xlsx.*{message}"):
        read(content, "t.xlsx", ["id"])
