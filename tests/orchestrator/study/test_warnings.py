import json
import zipfile
from hashlib import sha256

import runbridge
from runbridge.orchestrator.api.study import Definition
from runbridge.orchestrator.audit.bundle import Bundle
from studies import cli, run, study_file


def test_a_warning_reaches_every_reader_also_when_all_runs_are_reused(tmp_path):
    study = study_file(
        tmp_path,
        model="def forecast(loans): return loans.iloc[:, 0].sum()",
        inputs='[inputs]\nloans = { before = { table = "a.csv" }, after = { table = "b.csv" } }',
        **{"a.csv": "<b>rate\n0.04\n0.06\n", "b.csv": "<b>rate\n5\n7\n"},
    )
    first, again = run(study), run(study, "--report")
    (warning,) = again.json["warnings"]
    assert again.json["runs"]["executed"] == 0 and first.json["warnings"] == [warning]
    assert "same units" in warning and again.err.count(warning) == 1
    assert cli("report", study, "--json").json["warnings"] == [warning]
    assert runbridge.Study.load(study).run(executor="inline")["auto"].warnings == [warning]


def test_a_warning_about_runs_lasts_as_long_as_the_code_that_made_them(tmp_path):
    study = study_file(tmp_path)
    definition = Definition.read(study)
    with definition.session(definition.methods(), None, lambda _: None) as session:
        session.warn_about("forecast", "It is noisy.")
    assert run(study).json["warnings"] == run(study).json["warnings"] == ["It is noisy."]
    (tmp_path / "model.py").write_text("def forecast(a, b, c): return a + b + c")
    assert run(study).json["warnings"] == []


def test_a_record_from_before_warnings_keeps_its_fingerprint(tmp_path):
    run(study := study_file(tmp_path))
    cli("report", study, "--bundle", tmp_path / "new.zip")
    bundle = Bundle.read(tmp_path / "new.zip")
    fields = json.loads(bundle.record.model_dump_json(exclude={"warnings"}))
    old = Bundle(bundle.record.model_validate(fields), bundle.runs, bundle.values)
    old.write(tmp_path / "old.zip")
    assert b'"warnings"' not in zipfile.ZipFile(tmp_path / "old.zip").read("record.json")
    expected = sha256(bundle.record.model_dump_json(exclude={"warnings"}).encode()).hexdigest()
    assert Bundle.read(tmp_path / "old.zip").fingerprint == expected
