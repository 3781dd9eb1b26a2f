import functools
import importlib
import shutil
import sys

import pytest
from folders import python, write
from runbridge import attribute
from runbridge.errors import StudyError
from runbridge.workers.identity.callables import InMemoryCode
from runbridge.workers.identity.shipping import ship
from runbridge.workers.identity.source.signatures import Parameters

FILES = {
    "bank.py": """
        import dataclasses, functools, logging, threading
        import config, numpy

        SCALE = 1
        TABLE = {"floor": 0}
        LOCK = threading.Lock()
        log = logging.getLogger("bank")

        @dataclasses.dataclass
        class Model:
            extras: list = dataclasses.field(default_factory=list)
            bias = 0

            @property
            def level(self):
                return self.bias + len(self.extras)

        @functools.cache
        def rate():
            return config.RATE

        @numpy.errstate(all="ignore")
        def pick(module):
            return module.SPREAD

        def forecast(x, shift=0):
            import late
            with LOCK:
                log.debug("running")
            levels = [Model().level + TABLE[name] for name in ["floor"]]
            return x * SCALE * rate() + shift + sum(levels) + late.ADD + pick(late.base)
    """,
    "config.py": "RATE = 2\nUNUSED = 0",
    "late.py": "import base\nADD = 0",
    "base.py": "import late\nSPREAD = 0",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports bank.py afresh from the given files, as a user's script would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in FILES:
            sys.modules.pop(name.removesuffix(".py"), None)

    def load(files=FILES):
        forget()
        write(tmp_path, files)
        importlib.invalidate_caches()
        return importlib.import_module("bank")

    yield load
    forget()


@pytest.mark.parametrize("vouched", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        "SCALE = 2",
        "TABLE['floor'] = 1",
        "config.RATE = 3",
        "Model.bias = 1",
        "forecast.__defaults__ = (1,)",
        "pick = lambda module: 1",
        "import late; late.ADD = 1",
        "import base; base.SPREAD = 1",
    ],
)
def test_whatever_the_caller_changes_in_memory_changes_the_digest(load, change, vouched):
    bank = load()
    first, value = InMemoryCode.of(bank.forecast, vouched), bank.forecast(1)
    assert first.unreadable is None
    bank.config.UNUSED = 1
    assert InMemoryCode.of(bank.forecast, vouched).digest == first.digest
    exec(change, vars(bank))
    assert InMemoryCode.of(bank.forecast, vouched).digest != first.digest
    assert bank.forecast(1) != value


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("bank.py", "+ shift", "- shift"),
        ("bank.py", "default_factory=list", "default_factory=lambda: [1]"),
        ("config.py", "RATE = 2", "RATE = 3"),
    ],
)
def test_old_code_in_memory_never_passes_for_the_edited_file(load, tmp_path, file, old, new):
    imported = load().forecast
    edited = FILES | {file: FILES[file].replace(old, new)}
    original = InMemoryCode.of(imported).digest
    write(tmp_path, edited)
    assert (
        InMemoryCode.of(imported).digest
        != InMemoryCode.of(load(edited).forecast).digest
        != original
    )


def test_a_script_keeps_its_digest_when_moved_and_loses_it_when_a_helper_is_edited(tmp_path):
    script = """
        from pathlib import Path
        from bank import forecast
        from runbridge.workers.identity.callables import InMemoryCode
        HERE = Path(__file__).parent
        def main(x):
            return forecast(x) + (HERE / "log").exists() + (x in {"a", "b", "c"})
        live = InMemoryCode.of(main)
        print(live.digest.hex(), *live.files)
    """
    folder = write(tmp_path / "a", FILES | {"main.py": script})
    first = python("main.py", cwd=folder, PYTHONHASHSEED="1")
    assert first.split()[1:] == sorted([*FILES, "main.py"])
    moved = folder.rename(tmp_path / "b")
    assert python(moved / "main.py", PYTHONHASHSEED="2") == first
    write(moved, {"base.py": FILES["base.py"] + "  # edited"})
    assert python(moved / "main.py") != first


@pytest.mark.parametrize(
    ("text", "needs_vouching"),
    [
        ("calls = []\ndef f(): calls.append(1)", False),
        ("calls = []\ndef f(): calls.append(len(calls))", True),
        ("n = 0\ndef f():\n global n\n n += 1", True),
        ("n = {'calls': 0}\ndef f(): n['calls'] += 1", True),
        ("import types\nn = types.SimpleNamespace(calls=0)\ndef f(): n.calls += 1", True),
        ("import itertools\nn = itertools.count()\ndef f(): next(n)", True),
        ("def f(): f.calls += 1\nf.calls = 0", True),
        ("def make(n=0):\n def f():\n  nonlocal n\n  n += 1\n return f\nf = make()", True),
        ("class F:\n n = 0\n def __call__(self): self.n += 1\nf = F()", True),
    ],
)
def test_counting_calls_does_not_prevent_reuse(load, text, needs_vouching):
    function = load({"bank.py": text}).f
    strict, vouched = (
        InMemoryCode.of(function).digest,
        InMemoryCode.of(function, vouched=True).digest,
    )
    function()
    assert InMemoryCode.of(function, vouched=True).digest == vouched
    assert (InMemoryCode.of(function).digest != strict) == needs_vouching


def rate_of(name):
    return importlib.import_module(name).RATE


def test_what_is_not_in_files_is_unreadable_yet_told_apart(load):
    def closure(rate):
        def forecast():
            return rate

        return forecast

    def cell(rate):
        exec(f"def forecast(): return {rate}", scope := {"__name__": "__main__"})
        return scope["forecast"]

    def holding_a_generator(rate):
        return functools.partial(max, rate, key=(x for x in ""))

    def importing(rate):
        return functools.partial(rate_of, f"rates_{rate}")

    for make, reason in [
        (closure, "closure over rate"),
        (lambda rate: lambda x=rate: x, "lambda"),
        (importing, "picks a module"),
        (cell, "not defined in a file"),
        (holding_a_generator, "generator"),
    ]:
        first, again, other = (InMemoryCode.of(make(rate), vouched=True) for rate in (1, 1, 2))
        assert reason in first.unreadable
        assert first.digest == again.digest != other.digest

    bank = load()
    for readable in (bank.rate, bank.Model(), functools.partial(bank.forecast, shift=1), abs):
        assert InMemoryCode.of(readable).unreadable is None
    assert InMemoryCode.of(bank.forecast).parameters() == Parameters(("x", "shift"), ("x",), False)


def test_another_working_directory_is_noticed(load, tmp_path, monkeypatch):
    text = "import pathlib\ndef f(x): return x * float(pathlib.Path('rate').read_text())"
    bank = load({"bank.py": text, "a/rate": "1", "b/rate": "2"})
    for folder, gap in (("a", 1), ("b", 2)):
        monkeypatch.chdir(tmp_path / folder)
        result = attribute(bank.f, {"x": 0}, {"x": 1}, executor="inline", store=tmp_path / "s.db")
        assert result.gap == gap


def test_a_worker_without_the_files_runs_what_is_in_memory(load, tmp_path, tmp_path_factory):
    bank = load()
    bank.config.RATE = 5
    importlib.import_module("late").ADD = 100
    parcel = tmp_path_factory.mktemp("worker") / "parcel"
    parcel.write_bytes(ship(InMemoryCode.of(bank.forecast)))
    shutil.rmtree(tmp_path)
    script = "from runbridge.workers.identity.shipping import unship\n"
    script += "f = unship(open('parcel', 'rb').read()).load()\n"
    script += "print(f(2), f.__code__.co_filename)"
    assert python("-c", script, cwd=parcel.parent) == f"110 {bank.__file__}"


def test_what_cannot_be_shipped_points_to_the_inline_executor():
    with pytest.raises(StudyError, match=r'generator.*executor="inline"'):
        ship(x for x in "")
