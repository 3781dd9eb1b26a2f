import pytest
from runbridge.errors import StudyError
from runbridge.workers.formats.tables import read_bytes, read_table
from runbridge.workers.formats.tables.files import location


def test_a_path_and_its_uri_give_the_same_file(tmp_path):
    path = tmp_path / "Q4 tape (é) #2.csv"
    path.write_bytes(b"x\n1\n")
    assert read_bytes(path) == read_bytes(str(path)) == read_bytes(path.as_uri()) == b"x\n1\n"
    assert read_table(path.as_uri()).x.tolist() == [1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("laons.csv", "no file .* Did you mean 'loans.csv'"),
        ("absent/loans.csv", "no file"),
        ("folder.parquet", "not a file"),
        ("loans.pdf", "Save it as one of .csv"),
        ("loans.csv", "larger than the limit"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, monkeypatch, name, message):
    monkeypatch.setattr(location, "MOST_BYTES", 3)
    (tmp_path / "loans.csv").write_text("x\n1\n")
    (tmp_path / "loans.pdf").write_text("x")
    (tmp_path / "folder.parquet").mkdir()
    with pytest.raises(StudyError, match=message):
        read_table(tmp_path / name)


def test_a_message_never_shows_the_secrets_in_a_uri():
    with pytest.raises(StudyError, match=r"unknown://bucket/t\.csv") as caught:
        read_table("unknown://user:se/cret@bucket/t.csv?token=secret")
    assert "cret" not in str(caught.value)
