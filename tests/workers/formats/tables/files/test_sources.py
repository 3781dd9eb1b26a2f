"""Archives, the older and the binary workbooks, SAS files and folders of parts."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
from datetime import datetime
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import xlwt
from pandas.testing import assert_frame_equal
from runbridge.errors import StudyError
from runbridge.workers.formats.tables import TableOptions, read_table
from runbridge.workers.formats.tables.files import archives, memory
from runbridge.workers.formats.tables.write import write_table

CSV = b"id,balance\nA,100.5\nB,0\n"
FRAME = pd.DataFrame({"id": ["A", "B"], "balance": [100.5, 0]})
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
SAS_SAMPLE = Path(__file__).parents[6] / "shared" / "cases" / "sample.sas7bdat"


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xls(error=False):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Loans", cell_overwrite_ok=True)
    for number, row in enumerate(ROWS):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell)
    if error:
        sheet.row(2).set_cell_error(1, "#REF!")
    book.save(file := io.BytesIO())
    return file.getvalue()


def xlsb(error=False):
    """By the record numbers of [MS-XLSB]."""

    def pack(kind, form="", *fields, texts=()):
        body = struct.pack(f"<{form}", *fields)
        body += b"".join(struct.pack("<I", len(t)) + t.encode("utf-16-le") for t in texts)
        number = [kind] if kind < 0x80 else [kind & 0x7F | 0x80, kind >> 7]
        return bytes([*number, len(body)]) + body

    sheet = [pack(0x81), pack(0x94, "4I", 0, 2, 0, 1), pack(0x91)]
    for number, (label, value) in enumerate(ROWS):
        sheet += [pack(0, "IIH7x", number, 0, 300), pack(6, "II", 0, 0, texts=[label])]
        if not number:
            sheet.append(pack(6, "II", 1, 0, texts=[value]))
        else:
            sheet.append(pack(3, "IIB", 1, 0, 0x17) if error else pack(5, "IId", 1, 0, value))
    book = [pack(0x83), pack(0x8F), pack(0x9C, "II", 0, 1, texts=["r1", "Loans"]), pack(0x90)]
    site = "http://schemas.openxmlformats.org"
    link = (
        f'<Relationships xmlns="{site}/package/2006/relationships"><Relationship Id="r1" '
        f'Type="{site}/officeDocument/2006/relationships/%s" Target="%s"/></Relationships>'
    )
    return zipped(
        {
            "_rels/.rels": link % ("officeDocument", "xl/workbook.bin"),
            "xl/_rels/workbook.bin.rels": link % ("worksheet", "worksheets/sheet1.bin"),
            "xl/workbook.bin": b"".join([*book, pack(0x84)]),
            "xl/worksheets/sheet1.bin": b"".join([*sheet, pack(0x92), pack(0x82)]),
        }
    )


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv.gz", gzip.compress(CSV)),
        ("t.CSV.BZ2", bz2.compress(CSV)),
        ("t.xz", lzma.compress(CSV)),
        ("t.zip", zipped({"q1/t.csv": CSV, "README.txt": "Hello", "__MACOSX/._t.csv": "x"})),
        ("t.zip", zipped({"t.parquet": FRAME.to_parquet()})),
        ("t.dat", CSV.replace(b",", b"|") + b"\x1a"),
        ("t.xls", xls()),
        ("t.xlsb", xlsb()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_source_gives_the_frame_of_the_same_csv(read, name, content):
    assert_frame_equal(read(content, name), read(CSV))


def test_a_workbook_with_macros_is_a_workbook(read, tmp_path):
    write_table(FRAME, tmp_path / "t.xlsx")
    assert_frame_equal(read((tmp_path / "t.xlsx").read_bytes(), "t.xlsm"), read(CSV))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv.gz", gzip.compress(CSV)[:-9], "cannot be unpacked"),
        ("t.csv", gzip.compress(CSV), "not a text file"),
        ("t.zip", zipped({"a.csv": CSV, "b.csv": CSV}), 'several tables.*member = "a.csv"'),
        ("t.zip", zipped({"a.pdf": "x"}), "holds no table"),
        ("t.xls", xls(error=True), "cell B3.*spreadsheet error"),
        ("t.xlsb", xlsb(error=True), "cell B2.*spreadsheet error"),
        ("t.xls", xls()[:700], "cannot be read"),
        ("t.sas7bdat", CSV * 100, "cannot be read as a SAS file"),
        ("t.xpt", CSV, "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_source_that_could_be_misread_is_refused(read, name, content, message):
    with pytest.raises(StudyError, match=message):
        read(content, name)


def test_member_chooses_a_file_of_an_archive(read):
    assert len(read(zipped({"a.csv": "x\n1", "b.csv": CSV}), "t.zip", member="b.csv")) == 2


@pytest.mark.parametrize("name", ["t.csv.gz", "t.zip"])
def test_an_archive_that_unpacks_past_the_limit_is_refused(read, monkeypatch, name):
    monkeypatch.setattr(archives, "RATIO_APPLIES_FROM", 2**20)
    content = b"0" * 2**22
    with pytest.raises(StudyError, match="500 times its own size"):
        read(zipped({"t.csv": content}) if name == "t.zip" else gzip.compress(content), name)


def test_a_table_that_will_not_fit_is_refused_before_it_is_read(read, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 2**24)
    small_file = pd.DataFrame({"x": 0}, range(2_000_000)).to_parquet()
    for name, content in (("t.parquet", small_file), ("t.csv", CSV * 300_000)):
        with pytest.raises(StudyError, match=rf"{name} needs about .* GiB of memory"):
            read(content, name)


def test_a_transport_file_has_text_numbers_and_dates(tmp_path):
    frame = FRAME.assign(due=[23466, 2_936_547], count=[23466.0, None]).astype({"id": object})
    pyreadstat.write_xport(frame, str(tmp_path / "t.xpt"), variable_format={"due": "DATE9."})
    found = read_table(tmp_path / "t.xpt", TableOptions(types={"count": "date"}))
    assert found.iloc[:, :2].to_numpy().tolist() == ROWS[1:]
    assert found.due.tolist() == [datetime(2024, 3, 31), datetime(9999, 12, 29)]
    assert found["count"][0] == found.due[0] and pd.isna(found["count"][1])


@pytest.mark.skipif(not SAS_SAMPLE.exists(), reason="only SAS writes a data set, and none is here")
def test_a_sas_data_set_reads_as_pandas_reads_it():
    ours, theirs = read_table(SAS_SAMPLE), pd.read_sas(SAS_SAMPLE, encoding="utf-8")
    for name in ("mychar", "mynum", "mydate", "dtime"):
        assert ours[name].dropna().tolist() == theirs[name].dropna().tolist()


def parts(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.to_parquet())
    return folder


def test_a_folder_of_parts_is_one_table_with_its_partition_columns(tmp_path):
    files = {
        "month=10/zip=02134/part-0.parquet": FRAME[1:],
        "month=9/zip=__HIVE_DEFAULT_PARTITION__/part-0.parquet": FRAME[:1],
        "month=9/.part-0.parquet.crc": b"crc",
        "_SUCCESS": b"",
    }
    found = read_table(parts(tmp_path, files)).fillna("")
    assert found.to_numpy().tolist() == [["A", 100.5, 9, ""], ["B", 0, 10, "02134"]]
    chosen = TableOptions(where={"month": 10}, columns=["id"])
    assert read_table(tmp_path, chosen).to_dict("list") == {"id": ["B"]}


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"_delta_log/0.json": b"{}"}, "Delta table"),
        ({"_temporary/0/b.parquet": FRAME}, "still being written"),
        ({"b.csv": CSV}, "it holds b.csv"),
        ({"b.parquet": FRAME[["id"]]}, "only one of the parts .* 'balance'"),
        ({"b.parquet": FRAME.assign(balance="x")}, "different types"),
    ],
)
def test_a_folder_whose_parts_may_not_be_the_table_is_refused(tmp_path, other, message):
    with pytest.raises(StudyError, match=message):
        read_table(parts(tmp_path, {"a.parquet": FRAME} | other))
