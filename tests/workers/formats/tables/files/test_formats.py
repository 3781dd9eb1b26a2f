import json

import pytest
from runbridge.workers.formats.tables import TableOptions, load_table
from runbridge.workers.formats.tables.files.format import Layout, TableFormat
from runbridge.workers.formats.tables.files.formats import FORMATS
from runbridge.workers.formats.tables.files.workbook import table_of_rows
from studies import contributions, run, study_file


@pytest.fixture
def toy_format():
    def read(file, options):
        return table_of_rows(file.name, json.loads(file.read()), options, Layout(file.ending))

    def write(frame, path, layout):
        path.write_text(json.dumps([list(frame), *frame.to_numpy().tolist()]))

    FORMATS.append(TableFormat((".rows",), read, write))
    yield
    FORMATS.pop()


def test_a_new_format_is_one_record_for_reading_and_for_commands(tmp_path, toy_format):
    study = study_file(
        tmp_path,
        forecast='command = ["{python}", "model.py", "{loans}", "{output}"]',
        model="""
            import json, sys
            _, *rows = json.load(open(sys.argv[1]))
            print(sum(balance for _, balance in rows), file=open(sys.argv[2], "w"))
        """,
        inputs="""
            [inputs.loans]
            before = { table = "a.rows" }
            after = { table = "b.rows" }
            key = "id"
        """,
        **{
            "a.rows": '[["id", "balance"], ["A", "$100"], ["B", 200]]',
            "b.rows": '[["ID", "balance"], ["A", 130], ["B", 200], ["C", 7]]',
        },
    )
    assert contributions(run(study)) == {"loans.other": 30, "loans.new": 7, "loans.exited": 0}


def test_no_ending_belongs_to_two_formats():
    endings = [ending for one in FORMATS for ending in one.endings]
    assert len(endings) == len(set(endings))


def test_the_reader_tells_where_the_table_lies_in_its_file(tmp_path):
    text = "sep=;\nLoans\n\nID;;Saldo\nText;;EUR\nA;;1,50\n\nB;;2,25\nTotal;;3,75\n"
    (path := tmp_path / "t.txt").write_bytes(f"\ufeff{text}".encode("utf-16-le"))
    table = load_table(path, TableOptions(skip_rows=[4], last_row=7), text_columns=["id"])
    assert table.layout == Layout(".txt", None, "utf-16-le", ";", True, 3)
    cells = table.cells["Saldo"]
    assert (cells.position, list(cells.rows)) == (2, [5, 7])
    assert cells.values.to_pylist() == ["1,50", "2,25"]
