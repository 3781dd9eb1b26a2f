import json

import pytest
from runbridge.workers.formats.tables import TableOptions, load_table
from runbridge.workers.formats.tables.files.format import Layout, TableFormat
from runbridge.workers.formats.tables.files.formats import FORMATS, ending_for_commands
from runbridge.workers.formats.tables.files.workbook import table_of_rows
from runbridge.workers.formats.tables.write import write_table


@pytest.fixture
def toy_format():
    def read(file, options):
        return table_of_rows(file.name, json.loads(file.read()), options, Layout(file.ending))

    def write(frame, path, layout):
        path.write_text(json.dumps([list(frame), *frame.to_numpy().tolist()]))

    FORMATS.append(TableFormat((".rows",), read, write))
    yield
    FORMATS.pop()


def test_a_new_format_is_one_record_for_reading_and_for_commands(tmp_path, read, toy_format):
    frame = read('[["ID", "balance"], ["A", "$100"], ["B", 200]]', "a.rows", keys=["id"])
    write_table(frame, path := tmp_path / f"loans{ending_for_commands('.rows')}")
    assert json.loads(path.read_text()) == [["id", "balance"], ["A", 100], ["B", 200]]


def test_no_ending_belongs_to_two_formats():
    endings = [ending for one in FORMATS for ending in one.endings]
    assert len(endings) == len(set(endings))


def test_the_reader_tells_where_the_table_lies_in_its_file(tmp_path):
    text = "sep=;\nLoans\n\nID;;Saldo\nText;;EUR\nA;;1,50\n\nB;;2,25\nTotal;;3,75\n"
    (path := tmp_path / "t.txt").write_bytes(f"\ufeff{text}".encode("utf-16-le"))
    table = load_table(path, TableOptions(skip_rows=[4], last_row=7), text_columns=["id"])
    assert table.layout == Layout(".txt", None, "utf-16-le", ";", 3)
    cells = table.cells["Saldo"]
    assert (cells.position, list(cells.rows)) == (2, [5, 7])
    assert cells.values.to_pylist() == ["1,50", "2,25"]
