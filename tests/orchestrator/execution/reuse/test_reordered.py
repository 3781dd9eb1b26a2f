"""An order that the forecast cannot see repeats no run, and one that it can is never stale."""

import importlib
import sys

import pytest
import runbridge
from folders import write

MODEL = """
    {top}
    FLOORS = {{"cards": 1, "homes": 10}}
    SCALE = 1

    class Fitted:
        def __init__(self, terms):
            self.__dict__.update(terms)

        def scaled(self):
            return self.level * SCALE

    SHARED = Fitted({{"level": 1, "trend": 10}})

    def forecast(model, balance):
        return balance * ({expression})
"""
HELPER = "def first(model): return next(iter(vars(model).values()))"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write(tmp_path / "site-packages", {"features.py": HELPER}))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)

    def load(expression, top=""):
        text = MODEL.format(top=top, expression=expression)
        write(tmp_path, {"bank.py": text, "helper.py": HELPER})
        importlib.invalidate_caches()
        return importlib.import_module("bank")

    yield load
    for name in ("bank", "helper", "features"):
        sys.modules.pop(name, None)


def attribute(bank, backwards=False, **options):
    def ordered(terms):
        return dict(sorted(terms.items(), reverse=backwards))

    bank.FLOORS, bank.SHARED = ordered(bank.FLOORS), bank.Fitted(ordered(vars(bank.SHARED)))
    before = {"model": bank.Fitted(ordered({"level": 1, "trend": 10})), "balance": 1}
    after = {"model": bank.Fitted(ordered({"level": 2, "trend": 30})), "balance": 5}
    options |= {"store": "store.db", "executor": "inline"}
    result = runbridge.attribute(bank.forecast, before, after, **options)
    assert (result.before, result.after) == (bank.forecast(**before), bank.forecast(**after))
    return result.runs.executed


@pytest.mark.parametrize(
    "expression",
    ["model.level + model.trend + SHARED.level", "FLOORS['cards'] + FLOORS.get('homes')"],
)
def test_an_order_that_cannot_be_seen_repeats_no_run(load, expression):
    bank = load(expression)
    assert [attribute(bank, backwards) for backwards in (True, False, True)] == [4, 0, 0]


@pytest.mark.parametrize(
    ("expression", "top", "named"),
    [
        ("[*vars(model).values()][0]", "", "bank.py could see"),
        ("[*getattr(SHARED, '__dict__').values()][0]", "", "bank.py could see"),
        ("first(model)", "from helper import first", "helper.py could see"),
        ("features.first(model)", "import features", "features could see"),
        ("FLOORS['cards'] * [*FLOORS.values()][0]", "", "FLOORS in bank.py changed in memory"),
    ],
)
def test_an_order_that_can_be_seen_gives_no_stale_value(load, capsys, expression, top, named):
    bank = load(expression, top)
    assert [attribute(bank, backwards) for backwards in (True, False, True)] == [4, 4, 0]
    assert named in capsys.readouterr().err


@pytest.mark.parametrize(
    ("expression", "top", "repeated"),
    [("model.level * bool(features)", "import features", 0), ("[*vars(model).values()][0]", "", 4)],
)
def test_a_version_vouches_for_installed_packages_only(load, expression, top, repeated):
    bank = load(expression, top)
    assert [attribute(bank, backwards, version="1") for backwards in (True, False)] == [4, repeated]


@pytest.mark.parametrize(
    ("expression", "named"),
    [
        ("SCALE + FLOORS['cards']", "SCALE in bank.py changed in memory"),
        ("model.scaled()", "SCALE in bank.py, which an input refers to, changed in memory"),
    ],
)
def test_the_value_that_changed_in_memory_is_named(load, capsys, expression, named):
    attribute(bank := load(expression))
    bank.SCALE = 2
    assert attribute(bank) == 4
    assert named in (printed := capsys.readouterr().err)
    assert "FLOORS" not in printed
