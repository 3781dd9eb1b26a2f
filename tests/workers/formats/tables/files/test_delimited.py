from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pydantic import ValidationError
from runbridge.errors import StudyError
from runbridge.workers.formats.tables import TableOptions, read_table

SHARED = Path(__file__).parents[6] / "shared" / "data"
CLEAN = "id,balance,term,name\n007,1234.5,36,José\n7,-20.25,60,NA\nNA,,12,Ann Lee\n"
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "7", "NA"],
        "balance": [1234.5, -20.25, None],
        "term": [36, 60, 12],
        "name": ["José", "NA", "Ann Lee"],
    }
)
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "European": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=~\n" + CLEAN.replace(",", "~"),
    "title": "Loans, as of March\n\n" + CLEAN,
    "padded title": "Loans,,,\n,,,\n" + CLEAN,
    "European title": "Kredite, März\n" + CLEAN.replace(",", ";").replace(".", ","),
    "notes": "Exported:,2024-03-31\nRows:,3\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "row of spaces": CLEAN.replace("\n7", "\n   \n7"),
    "empty edge columns": "," + CLEAN.strip().replace("\n", ",\n,") + ",",
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",José", ', "José"'),
    "quotes": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "header case": CLEAN.replace("id,balance", " ID,Balance\u00a0"),
    "wrapped header": CLEAN.replace("id,", '"id\n",'),
    "trailing zeros": CLEAN.replace("36", "36.0"),
    "other Unicode forms": CLEAN.replace("é", "e\u0301").replace("n L", "n\u00a0L"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_equals_the_clean_one(read, content):
    table = read(content, keys=["id"], names=["balance"])
    assert_frame_equal(table, EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n,,\n", "is empty"),
        (b"PK\x03\x04junk", "not a text file"),
        ("id,name\n1,Иванов\n".encode("cp1251"), "line 2.*encoding"),
        ("id,name\n1,é\n2,".encode() + b"\xe9\n", "line 3.*encoding"),
        ("a,b,c\nx,1,2\ny,1,234,5\nz,1,2\n", "row 3 .* 4 of 3 cells"),
        ("a,b,c\nx,1,2\ny,1", "row 3 .* 2 of 3 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3.*quoted"),
        ("a,b\n" + "1,x\n" * 200 + '2,"y\n3,z\n4,"w\n', "line 202.*quoted"),
        ("1,2.5\n3,4.5\n", "row 1.*looks like data.*header_row"),
        ("a,b,a\nx,y,z\n", r"2 columns named 'a' \(column A, C\)"),
        ("a,,c\nx,y,z\n", r"no name \(column B\)"),
        ("a,#REF!\nx,1\n", "cell B1.*spreadsheet error"),
        ("a,b\nx,1\ny,2\nTotal,3\n", "row 4 .* total.*`last_row = 3`"),
        ("a,b\nx,1\ny,2\n,3\n", "row 4 .* sum of b"),
        ("a,b\nx,1\ny,2\nTotal loans,3\n", "row 4 .* sum of b"),
        ("a,b,c\nx,1,1\ny,2,2\nTotal,3,3\nSource: us,,\n", "row 5 .* note.*`last_row = 3`"),
        (",".join(f"c{i}" for i in range(17_000)), "limit is 16,384"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_file_that_could_be_misread_is_refused(read, content, message):
    with pytest.raises(StudyError, match=rf"t\.csv.*{message}"):
        read(content)


def test_an_odd_cell_is_placed_as_a_spreadsheet_shows_it(read):
    rows = "".join(f"L{i},{i}.5\n" for i in range(5000)).replace("L1234,1234.5", "L1234,TBD")
    with pytest.raises(StudyError, match=r"row 1239, column 'x' \(cell B1239\): 'TBD'"):
        read("Title\n\nid,x\n\n" + rows)


def test_settings_say_where_and_how_the_table_is_written(read):
    content = "a:b:c\nid:Имя:X:junk\n1:Иванов:2:#REF!\n2:Пётр:3:4\nTotal\n".encode("cp1251")
    settings = {"encoding": "cp1251", "delimiter": ":", "header_row": 2, "last_row": 4}
    table = read(content, keys=["id"], columns=["x", "Имя"], **settings)
    assert table.to_dict("list") == {"id": ["1", "2"], "x": [2, 3], "Имя": ["Иванов", "Пётр"]}


def test_last_row_confirms_a_row_that_looks_like_a_total(read):
    assert read("a,b\nx,1\ny,2\nTotal,3\n", last_row=4).b.tolist() == [1, 2, 3]
    assert read("a,b\nx,1\ny,2\nTotal,3\n", last_row=3).b.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b", {"a": [], "b": []}),
        ("x\n1.5\n2.5\n", {"x": [1.5, 2.5]}),
        ("segment,2024,2025\ncards,1,2\n", {"segment": ["cards"], "2024": [1], "2025": [2]}),
        (",A,B\nA,1,2\n", {"Unnamed: 0": ["A"], "A": [1], "B": [2]}),
        ("Owner,Risk\n\na,b,c\nx,1,2\n", {"a": ["x"], "b": [1], "c": [2]}),
        ('a,b\n"x\ny",5" pipe\n', {"a": ["x\ny"], "b": ['5" pipe']}),
        ("PD,pd\n1,2\n", {"PD": [1], "pd": [2]}),
    ],
)
def test_unusual_but_sound_tables_are_read(read, content, expected):
    assert read(content, names=["pd"]).to_dict("list") == expected


def test_settings_may_spell_a_column_as_the_file_does(read):
    table = read("ZIP Code,x\n10001,1\n", names=["zip_code"], types={"ZIP Code": "text"})
    assert table.zip_code.tolist() == ["10001"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["balanse"]}, "Did you mean 'balance'"),
        ({"types": {"balanse": "text"}}, "Did you mean 'balance'"),
        ({"header_row": 9}, "nothing in row 9"),
        ({"sheet": "Loans"}, "`sheet` has no meaning"),
    ],
)
def test_a_setting_that_does_not_fit_the_file_is_refused(read, options, message):
    with pytest.raises(StudyError, match=message):
        read(CLEAN, **options)


@pytest.mark.parametrize("options", [{"encoding": "zip"}, {"delimiter": "tab"}, {"shet": "a"}])
def test_an_impossible_setting_is_refused(options):
    with pytest.raises(ValidationError):
        TableOptions(**options)


@pytest.mark.skipif(not SHARED.exists(), reason="the public data sets are not here")
def test_published_files_read_as_pandas_reads_them_and_resaved_ones_the_same():
    for path in SHARED.glob("*/*.csv"):
        expected = pd.read_csv(path, engine="python").select_dtypes("number")
        table = read_table(path)[expected.columns]
        assert_frame_equal(table, expected, check_dtype=False, check_exact=True)
    for path in SHARED.glob("fed/resaved/*.csv"):
        original = read_table(SHARED / "fed" / path.name)
        assert_frame_equal(read_table(path), original, check_exact=True)


@pytest.mark.parametrize("values", [["low", "high"], [0.1, 0.2]])
def test_a_series_as_r_or_pandas_writes_it(read, values):
    table = read(f'Title,\n\n"","x"\nA,{values[0]}\nB,{values[1]}\n')
    assert table.to_dict("list") == {"Unnamed: 0": ["A", "B"], "x": values}


def test_a_total_in_the_first_row_is_refused(read):
    text = "id,balance\nTotal,30\na,10\nb,20\n"
    with pytest.raises(StudyError, match="row 2 looks like a total"):
        read(text)
    assert len(read(text, last_row=4)) == 3
