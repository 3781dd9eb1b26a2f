import os
import pickle
import shutil
import sys
from pathlib import Path

import pytest
from folders import python, write
from runbridge.errors import StudyError
from runbridge.workers.identity.source import imports
from runbridge.workers.identity.source.code import Source
from runbridge.workers.identity.source.namespace import Modules, switch
from runbridge.workers.identity.source.signatures import Parameters

DEEP = {
    "model.py": """
        import json
        def forecast():
            from store import rates
            return rates.rate()
    """,
    "store/__init__.py": "",
    "store/rates.py": "from .deep.base import BASE\ndef rate(): return BASE",
    "store/deep/base.py": "BASE = 1",
    "json/notes.txt": "A folder that is no package must not hide a library.",
    "unused.py": "",
}


def read(folder, target="model.py:forecast", code=()):
    return Source.read(folder, target, code)


def call(source, *arguments, modules=None):
    modules = modules or Modules()
    function, previous = modules.load(source), switch(modules.namespace(source))
    try:
        return function(*arguments)
    finally:
        switch(previous)


def test_an_edit_two_imports_deep_invalidates_but_moving_and_touching_do_not(tmp_path):
    folder = write(tmp_path / "study", DEEP)
    first = read(folder)
    assert list(first.files) == sorted(DEEP.keys() - {"unused.py", "json/notes.txt"})

    moved = folder.rename(tmp_path / "moved")
    os.utime(moved / "model.py", (0, 0))
    write(moved, {"unused.py": "x = 1"})
    script = "from pathlib import Path; from runbridge.workers.identity.source.code import Source\n"
    script += "print(Source.read(Path(), './model.py:forecast').digest.hex())"
    assert python("-P", "-c", script, cwd=moved) == first.digest.hex()

    write(moved, {"store/deep/base.py": "BASE = 2"})
    assert read(moved).digest != first.digest
    assert (call(first), call(read(moved))) == (1, 2)


@pytest.mark.parametrize(
    ("target", "files"),
    [
        ("a/model.py:f", {"a/model.py": "from x import f", "a/x.py": "{f}"}),
        ("a/model.py:f", {"a/model.py": "from x import f", "x.py": "{f}"}),
        ("a/model.py:f", {"a/model.py": "from .x import f", "a/x.py": "{f}"}),
        ("a/b/model.py:f", {"a/b/model.py": "from ..x import f", "a/x.py": "{f}"}),
        ("model.py:f", {"model.py": "from .x import f", "x.py": "{f}"}),
        ("../lib/model.py:f", {"../lib/model.py": "from x import f", "../lib/x.py": "{f}"}),
        ("a.model:f", {"a/model.py": "from a.x import *", "a/x.py": "{f}"}),
        ("a/__init__.py:f", {"a/__init__.py": "from .x import f", "a/x.py": "{f}"}),
        ("my model.v2.py:M.f", {"my model.v2.py": "class M:\n {f}"}),
        ("workers.py:x.f", {"workers.py": "import x", "x.py": "import workers\n{f}"}),
        (
            "model.py:f",
            {"model.py": "import importlib\nf = importlib.import_module('x').f", "x.py": "{f}"},
        ),
        (
            "model.py:x.f",
            {"model.py": "from a import *", "a/__init__.py": "__all__ = ['x']", "a/x.py": "{f}"},
        ),
    ],
)
def test_every_layout_is_hashed_and_runs_without_its_folder(tmp_path, target, files):
    sources = []
    for number in (1, 2):
        texts = {name: text.format(f=f"def f(): return {number}") for name, text in files.items()}
        source = read(write(tmp_path / "top" / "study", texts), target)
        assert source.files.keys() == files.keys()
        sources.append(pickle.loads(pickle.dumps(source)))
    shutil.rmtree(tmp_path / "top")
    assert sources[0].digest != sources[1].digest
    assert [call(source) for source in sources] == [1, 2]


def test_the_import_path_is_local_and_its_location_does_not_count(tmp_path, monkeypatch):
    folder = write(tmp_path / "study", {"model.py": "import numpy, runbridge\nfrom bank import *"})
    digests = []
    for place, number in (("a", 1), ("b", 1), ("c", 2)):
        write(tmp_path / place, {"bank.py": f"def forecast(): return {number}"})
        monkeypatch.syspath_prepend(tmp_path / place)
        source = read(folder)
        assert list(source.files) == ["<imported>/bank.py", "model.py"]
        assert call(source) == number
        digests.append(source.digest)
    assert digests[0] == digests[1] != digests[2]


def test_upgrading_the_package_that_holds_the_target_invalidates(tmp_path, monkeypatch):
    site = write(tmp_path / "site-packages", {"vendor/__init__.py": "", "vendor/pd.py": "f = 1"})
    monkeypatch.syspath_prepend(site)
    old = read(tmp_path, "vendor.pd:f")
    write(site, {"vendor/pd.py": "f = 2"})
    assert read(tmp_path, "vendor.pd:f").digest != old.digest
    with pytest.raises(StudyError, match="same release"):
        Modules().load(old)
    assert call(read(tmp_path, "math:hypot"), 3, 4) == 5


def test_studies_share_nothing_and_leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "store", os)
    first = read(write(tmp_path / "a", DEEP))
    second = read(write(tmp_path / "b", DEEP | {"store/deep/base.py": "BASE = 2"}))
    before = dict(sys.modules), sys.path[:], sys.meta_path[:], Path.cwd()
    assert [call(first), call(second), call(first)] == [1, 2, 1]
    assert (dict(sys.modules), sys.path, sys.meta_path, Path.cwd()) == before
    assert not list(tmp_path.rglob("__pycache__"))


def test_two_versions_of_a_model_keep_their_own_helpers(tmp_path):
    lazy = "def pd():\n import helpers\n return helpers.RATE"
    files = {"v1/pd.py": lazy, "v2/pd.py": lazy, "model.py": "def forecast(pd): return pd()"}
    write(tmp_path, files | {"v1/helpers.py": "RATE = 1", "v2/helpers.py": "RATE = 2"})
    forecast, old, new = (
        read(tmp_path),
        read(tmp_path, "v1/pd.py:pd"),
        read(tmp_path, "v2/pd.py:pd"),
    )
    modules = Modules()
    modules.load(forecast)
    rates = [call(forecast, modules.load(model), modules=modules) for model in (old, new, old)]
    assert rates == [1, 2, 1]


def test_an_input_is_an_instance_of_the_class_that_the_forecast_imports(tmp_path):
    write(tmp_path, {"sub/models.py": "class PD: ...\nV2 = PD()"})
    text = "from sub.models import PD\ndef forecast(pd): return isinstance(pd, PD)"
    modules, forecast = Modules(), read(write(tmp_path, {"model.py": text}))
    assert call(forecast, modules.load(read(tmp_path, "sub/models.py:V2")), modules=modules)


def test_dataclasses_pickles_and_hints_work_from_the_snapshot(tmp_path):
    model = """
        from __future__ import annotations
        import dataclasses, io, joblib, typing

        @dataclasses.dataclass
        class Loan:
            parent: Loan | None = None

        def forecast():
            joblib.dump(Loan(), saved := io.BytesIO())
            assert joblib.load(io.BytesIO(saved.getvalue())) == Loan()
            assert typing.get_type_hints(Loan) == {"parent": Loan | None}
            raise ValueError("as it was")
    """
    source = read(write(tmp_path, {"model.py": model}))
    write(tmp_path, {"model.py": ""})
    with pytest.raises(ValueError, match=r"^as it was$"):
        call(source)


def test_code_takes_files_folders_and_globs_without_clutter(tmp_path):
    listed = ["a[1].R", "data/deep/x.csv", "lib/json.py", "sas/m/b.sas"]
    clutter = ["data/.git/HEAD", "data/__pycache__/x.pyc", ".runbridge/c.sas", "other.R"]
    model = "import json\ndef forecast(): return json.dumps(1)"
    write(tmp_path, dict.fromkeys(listed + clutter, "") | {"model.py": model})
    source = read(tmp_path, code=["a[1].R", "data", "lib", "**/*.sas"])
    assert source.files.keys() == {*listed, "model.py"}
    assert call(source) == "1"


@pytest.mark.parametrize(
    ("target", "code", "message"),
    [
        ("modle.py:forecast", [], "Did you mean 'model.py'"),
        ("model.py:forcast", [], "Did you mean 'forecast'"),
        ("model.py", [], "a colon and a name"),
        ("absent.model:f", [], "nor installed"),
        ("broken.py:f", [], r"helper\.py, line 2"),
        ("model.py:forecast", ["*.csv"], r"`code` lists '\*\.csv'"),
        ("model.py:forecast", ["big.bin"], "256 MB"),
    ],
)
def test_mistakes_are_named_without_running_anything(tmp_path, target, code, message):
    model = "raise SystemExit\ndef forecast(): ..."
    write(tmp_path, {"model.py": model, "broken.py": "from helper import f", "helper.py": "x\n1 +"})
    with open(tmp_path / "big.bin", "wb") as file:
        file.truncate(imports.MOST_BYTES + 1)
    with pytest.raises(StudyError, match=message):
        read(tmp_path, target, code)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("def f(a, b=1, *, c, d=2): ...", Parameters(("a", "b", "c", "d"), ("a", "c"), False)),
        ("def f(**inputs): ...", Parameters((), (), True)),
        ("@wrap\ndef f(a): ...", None),
        ("def f(a): ...\nf = wrap(f)", None),
        ("def f(a): ...\nfrom os import *", None),
        ("if x:\n def f(a): ...", None),
    ],
)
def test_parameters_are_given_only_when_certain(tmp_path, text, expected):
    assert read(write(tmp_path, {"model.py": text}), "model.py:f").parameters() == expected
