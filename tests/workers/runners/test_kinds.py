"""A kind of forecast is one class and one entry."""

from dataclasses import dataclass
from pathlib import Path

import pytest
from folders import write
from runbridge.errors import StudyError
from runbridge.workers.identity.source.code import Source
from runbridge.workers.runners.kinds.registry import RUNNERS
from runbridge.workers.runners.kinds.runner import Runner
from studies import AFTER, BEFORE, INPUTS, by_brute_force, contributions, run


@dataclass
class Formula(Runner):
    """Arithmetic in a text file."""

    code: Source
    file: str

    @classmethod
    def of(cls, setting, declared):
        if not isinstance(setting, str):
            raise StudyError("Name the file of the formula.")
        return cls(Source.read(declared.folder, None, [setting, *declared.listed]), setting)

    @property
    def runs_as(self):
        return self.file

    def call(self, call):
        return eval(Path(self.file).read_text(), {}, call.values)


def test_a_new_kind_gets_a_store_checks_timeouts_and_messages(tmp_path, monkeypatch):
    monkeypatch.setitem(RUNNERS, "formula", Formula)

    def run_with(formula, settings='formula = "loss.txt"'):
        write(tmp_path, {"loss.txt": formula, "study.toml": f"[forecast]\n{settings}\n{INPUTS}"})
        return run(tmp_path / "study.toml")

    expected = by_brute_force(lambda a, b, c: a * b + c, BEFORE, AFTER)
    assert contributions(run_with("a * b + c")) == pytest.approx(expected)
    assert run_with("a * b + c").json["runs"]["executed"] == 0
    assert run_with("a * b - c").json["results"][0]["after"] == 13
    assert "not reproducible" in run_with("__import__('random').random()").err
    assert "timeout" in run_with("sum(range(10**12))", 'formula = "loss.txt"\ntimeout = 0.1').err
    assert "[forecast]: Name the file" in run_with("a", "formula = 3").err
    assert "one of python, command," in run_with("a", 'formula = "x"\npython = "y.py:f"').err
