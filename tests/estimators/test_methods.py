"""A method is one record: with nothing else, a study can plan, run, report and verify it."""

import numpy as np
import pytest
from runbridge.estimators.game import Ask, Estimate
from runbridge.estimators.methods import METHODS, Method
from runbridge.estimators.options import MethodOptions
from runbridge.estimators.rules import AllocationRule
from studies import AFTER, BEFORE, cli, contributions, forecast, run, study_file

ALONE = AllocationRule(
    "alone", "Alone", "each input's effect when it alone is switched", "Toys leave gaps."
)


class OneAtATimeOptions(MethodOptions):
    backwards: bool = False


def one_at_a_time(game, *, budget=None, backwards=False):
    start = game.everyone if backwards else 0
    values = yield Ask([start, *(start ^ 1 << player for player in range(game.size))])
    return Estimate("one_at_a_time", ALONE.name, (values[1:] - values[0]) * (-1) ** backwards)


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    monkeypatch.setitem(METHODS, "one_at_a_time", Method(one_at_a_time, OneAtATimeOptions, [ALONE]))


def test_a_registered_method_is_run_with_its_options_and_verified(tmp_path):
    study = study_file(tmp_path, rest="[methods.one_at_a_time]\nbackwards = true")
    expected = [forecast(**AFTER) - forecast(**AFTER | {name: BEFORE[name]}) for name in AFTER]
    printed = run(study)
    np.testing.assert_allclose(list(contributions(printed).values()), expected)
    assert printed.json["results"][0]["rule"] == "alone"
    assert printed.json["runs"]["needed"] == 5
    assert cli("verify", study).status == 0


def test_its_options_are_checked(tmp_path):
    printed = run(study_file(tmp_path, rest="[methods.one_at_a_time]\nbackward = true"))
    assert printed.status == 2
    assert "Did you mean 'backwards'?" in printed.err


def test_its_rule_is_named_when_nothing_changed(tmp_path):
    inputs = "[inputs]\na.both = 1\nb.both = 2\nc.both = 3"
    printed = run(study_file(tmp_path, inputs=inputs, rest="[methods.one_at_a_time]"))
    assert printed.json["results"][0]["rule"] == "alone"


def test_the_terminal_and_the_page_explain_its_rule(tmp_path):
    study = study_file(tmp_path, rest="[methods.one_at_a_time]")
    printed = cli("run", study, "--executor", "inline")
    assert "when it alone is switched" in " ".join(printed.out.split())
    assert ALONE.detail in (tmp_path / "study.report/report.html").read_text()
