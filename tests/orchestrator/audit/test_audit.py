import hashlib
import json
import shutil
import zipfile

import pytest
from studies import cli, run, study_file

METHODS = "[methods.exact]\n[methods.walk]\n[methods.permutation]\n[methods.mixed]"


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    """With its study and store gone."""
    top = tmp_path_factory.mktemp("audit")
    study = study_file(top / "study", rest=METHODS)
    run(study)
    exported = cli("report", study, "--bundle", top / "audit.zip")
    shutil.rmtree(top / "study")
    return top / "audit.zip", exported.err


def altered(bundle, folder, name, change, mend_checksums):
    with zipfile.ZipFile(bundle) as archive:
        archive.extractall(folder)
    old = (folder / name).read_text()
    (folder / name).write_text(new := change(old))
    assert new != old
    if mend_checksums:
        sums = (hashlib.sha256(text.encode()).hexdigest() for text in (old, new))
        (folder / "SHA256SUMS").write_text((folder / "SHA256SUMS").read_text().replace(*sums))
    return cli("verify", folder)


def test_a_bundle_verifies_with_no_forecast_and_no_store(bundle):
    path, exported = bundle
    verified = cli("verify", path)
    assert verified.status == 0 and verified.out.split()[-1] in exported
    with zipfile.ZipFile(path) as archive:
        first = json.loads(archive.read("runs.jsonl").splitlines()[0])
        record = json.loads(archive.read("record.json"))
    assert (first["switched"], first["values"], first["imported"]) == ([], [8], False)
    assert first["host"] and first["finished"] and "model.py" in record["stages"][0]["files"]


def shift_a_contribution(text):
    record = json.loads(text)
    record["attributions"][0]["inputs"][0]["contribution"][0] += 1e-4
    return json.dumps(record)


@pytest.mark.parametrize("mend_checksums", [False, True])
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("runs.jsonl", lambda text: text.replace("[8.0]", "[8.000000000000002]")),
        ("runs.jsonl", lambda text: text.partition("\n")[2]),
        ("runs.jsonl", lambda text: text.replace('["a"]', '["b"]')),
        ("runs.jsonl", lambda text: text[:-20]),
        ("runs.jsonl", lambda text: text.replace('"imported": false', '"imported": true', 1)),
        ("record.json", lambda text: text.replace("central differences", "guesses")),
        ("record.json", shift_a_contribution),
    ],
)
def test_an_altered_bundle_fails(bundle, tmp_path, name, change, mend_checksums):
    assert altered(bundle[0], tmp_path, name, change, mend_checksums).status == 1


def test_what_is_no_bundle_is_refused(tmp_path):
    (tmp_path / "audit.zip").write_text("nothing")
    assert cli("verify", tmp_path / "audit.zip").status == 2


def test_earlier_results_stay_reportable_after_the_study_changes(tmp_path):
    study = study_file(tmp_path)
    assert cli("report", study).status == 1
    run(study), run(study)
    study.write_text(study.read_text().replace("after = 7", "after = 8"))
    run(study)
    (tmp_path / "model.py").unlink()
    numbers = [line.split()[1] for line in cli("report", study, "--list").out.splitlines()[1:]]
    reports = [cli("report", study, "--record", number, "--json").json for number in numbers]
    assert [report["results"][0]["after"] for report in reports] == [165, 145]


@pytest.mark.parametrize(("seed", "status"), [("1", 0), ("", 1)])
def test_rerunning_exposes_a_forecast_that_is_not_reproducible(tmp_path, seed, status):
    model = f"import random\ndef forecast(a, b, c): return a * random.Random({seed}).random()"
    first = run(study := study_file(tmp_path, "check = false", model=model)).json["results"]
    verified = cli("verify", study, "--rerun", 3, "--executor", "inline")
    assert verified.status == status and ("seed" in verified.err) == bool(status)
    assert run(study).json["results"][0]["contributions"] == first[0]["contributions"]


def test_no_password_reaches_a_record_or_a_report(tmp_path):
    url = "postgresql://me:hunter2@host/db"
    inputs = f"[inputs]\nsource = {{ before = '{url}', after = '{url}2' }}"
    study = study_file(tmp_path, model="def forecast(source): return len(source)", inputs=inputs)
    run(study)
    assert cli("report", study, "--bundle", tmp_path / "audit.zip").status == 0
    with zipfile.ZipFile(tmp_path / "audit.zip") as archive:
        assert b"hunter2" not in archive.read("record.json")
    assert "hunter2" not in (tmp_path / "study.report/report.html").read_text()


def test_studies_of_one_name_in_one_store_each_report_their_own_result(tmp_path):
    studies = [
        study_file(tmp_path / str(n), top=f'store = "../all.db"\nlabels = ["a", "{n}"]')
        for n in (1, 2)
    ]
    for study in studies:
        run(study)
    assert [cli("report", study, "--json").json["labels"][1] for study in studies] == ["1", "2"]
    studies[0].write_text(studies[0].read_text().replace("after = 7", "after = 8"))
    assert "has not been run as it now stands" in cli("verify", studies[0]).err


def test_a_bundle_replaces_only_a_bundle(tmp_path):
    run(study := study_file(tmp_path))
    text = study.read_text()
    refused = cli("report", study, "--bundle", study)
    assert refused.status == 2 and "is not a bundle" in refused.err and study.read_text() == text
    assert [cli("report", study, "--bundle", tmp_path / "a.zip").status for _ in "12"] == [0, 0]


@pytest.mark.parametrize("command", ["report", "verify"])
def test_a_result_that_the_files_have_left_behind_says_so(tmp_path, command):
    inputs = '[inputs]\na = { before = { file = "a.txt" }, after = { file = "b.txt" } }'
    model = "def forecast(a):\n    return float(open(a).read())"
    run(study := study_file(tmp_path, model=model, inputs=inputs, **{"a.txt": "1", "b.txt": "2"}))
    assert "out of date" not in cli(command, study).err
    (tmp_path / "b.txt").write_text("3")
    (tmp_path / "model.py").write_text(f"{model} * 2")
    assert "Changed since: the code of forecast, a." in cli(command, study).err
    (tmp_path / "b.txt").unlink()
    printed = cli(command, study)
    assert printed.status == 0 and "cannot be read" in printed.err


def test_a_report_is_of_your_own_model_and_not_of_a_colleagues_later_one(tmp_path):
    store = ("--store", tmp_path / "store.db")
    studies = {
        factor: study_file(tmp_path / f"{factor}", model=f"forecast = lambda a, b, c: {factor} * a")
        for factor in (1, 1000)
    }
    for study in studies.values():
        run(study, *store)
    for factor, study in studies.items():
        printed = cli("report", study, *store, "--json")
        assert printed.json["results"][0]["gap"] == 4 * factor and "out of date" not in printed.err
