from datetime import date

import pandas as pd
import pytest
from runbridge.errors import StudyError
from runbridge.workers.formats.tables import TableOptions, read_table

LONG = (
    "scenario,as_of,stage,uer\nBase,31/03/2025,1,4\nSevere,31/03/2025,2,8\nBase,30/06/2025,2.0,5\n"
)


def test_names_stand_in_for_a_header_or_replace_one(tmp_path):
    (path := tmp_path / "t.dat").write_text("L1|100|\nL2|250|\n")
    expected = {"id": ["L1", "L2"], "balance": [100, 250]}
    assert read_table(path, TableOptions(names=list(expected))).to_dict("list") == expected
    assert len(read_table(path, TableOptions(names=list(expected), header_row=1))) == 1
    with pytest.raises(StudyError, match="2 columns, and `names` lists 1"):
        read_table(path, TableOptions(names=["id"]))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"scenario": "Base"}, [4, 5]),
        ({"scenario": ["Base", "Severe"], "stage": 2}, [8, 5]),
        ({"As Of": date(2025, 3, 31)}, [4, 8]),
    ],
)
def test_where_keeps_rows_however_the_file_spells_their_values(read, where, expected):
    assert read(LONG, where=where).uer.tolist() == expected
    assert read(read(LONG).to_parquet(), "t.parquet", where=where).uer.tolist() == expected


def test_where_never_keeps_too_few_rows_in_silence(read, doubts):
    with pytest.raises(StudyError, match=r"no row where 'scenario' is 'Bsae'.*'Base'"):
        read(LONG, where={"scenario": "Bsae"})
    (warning,) = doubts(LONG + "BASE,30/09/2025,1,6\n", where={"scenario": "Base"})
    assert "row 5" in warning


def test_transpose_turns_dates_across_the_top_into_rows(read):
    across = "quarter,2025 Q1,2025 Q2\nUER,4.5,5%s\nHPI,300,280\n"
    down = "quarter,UER,HPI\n2025 Q1,4.5,300\n2025 Q2,5,280\n"
    pd.testing.assert_frame_equal(read(across % "", transpose=True), read(down))
    with pytest.raises(StudyError, match=r"row 'UER' \(cell C2\)"):
        read(across % "x", transpose=True)


def test_skip_rows_must_lie_in_the_file(read):
    with pytest.raises(StudyError, match="ends at row 4, and `skip_rows` lists 9"):
        read(LONG, skip_rows=[9])
