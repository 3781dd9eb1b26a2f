"""What a value's digest must notice, although its saved state or its bytecode hides it."""

import pickle
import sys

import pandas as pd
import pyarrow.dataset
import pytest
from folders import write
from runbridge.workers.identity.bytecode import uses
from runbridge.workers.identity.digest import Unreadable, digest, same_content


@pytest.mark.parametrize(
    "statement",
    [
        "rates[name] = RATE",  # one instruction loads both locals, from Python 3.13
        "rates[-RATE] = 1",
        "rates[name + RATE] = 1",
        "rates[name, RATE] = 1",
        "rates[f'{RATE}'] = 1",
        "rates[str(RATE)] += 1",
    ],
)
def test_a_global_beside_an_assignment_to_an_item_is_read_and_not_written(statement):
    exec(f"def forecast(rates, name): {statement}", scope := {})
    actions = {use.name: use.action for use in uses(scope["forecast"].__code__)}
    assert actions["RATE"] == "read"


def test_an_attribute_set_on_a_table_counts_and_what_pandas_caches_there_does_not():
    base, adverse = (pd.DataFrame({"grade": ["A"]}) for _ in range(2))
    plain = digest(base), digest(column := base["grade"])
    assert column.str.len().sum() + len(base.groupby("grade")) == 2
    assert (digest(base), digest(column)) == plain
    base.name, adverse.name = "base", "adverse"
    assert len({plain[0], digest(base), digest(adverse)}) == 3
    assert not same_content(base, adverse)


def save(path, rate):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"rate": [rate]}).to_parquet(path)


def polars_scan(name):
    return pytest.importorskip("polars").scan_parquet(name)


@pytest.mark.parametrize(
    ("opened", "name"),
    [
        (pyarrow.dataset.dataset, "loans"),
        (polars_scan, "loans"),
        (polars_scan, "loans/*.parquet"),
        (polars_scan, "loans/prêts du quatrième trimestre.parquet"),
    ],
)
def test_the_file_behind_a_lazy_table_counts(tmp_path, monkeypatch, opened, name):
    monkeypatch.chdir(tmp_path)
    save(file := tmp_path / "loans/prêts du quatrième trimestre.parquet", 2)
    first = digest(opened(name))
    write(tmp_path, {"minutes.txt": "Final"})
    assert digest(opened(name)) == first
    save(file, 7)
    assert digest(opened(name)) != first


@pytest.fixture
def library(tmp_path, monkeypatch):
    text = """
        import os

        class Model:
            def __init__(self, **attributes):
                vars(self).update(attributes)

        class Query(Model):
            def compute(self): ...

        class Compiled(Model):
            def __getstate__(self):
                return self.blob

        class Jitted:
            def __init__(self, function, **options):
                vars(self).update(options, __wrapped__=function, _uuid=os.urandom(16).hex())
                self.__code__ = function.__code__
    """
    monkeypatch.syspath_prepend(write(tmp_path / "site-packages", {"frames.py": text}))
    monkeypatch.chdir(tmp_path)
    yield __import__("frames")
    del sys.modules["frames"]


def test_only_what_may_be_a_source_of_data_counts(tmp_path, library):
    values = {
        "lazy": library.Query(source="rates.csv"),
        "compiled": library.Compiled(blob=pickle.dumps([0, "rates.csv"], 5)),
        "a log's name": library.Model(log="rates.csv"),
        "a setting's name": library.Compiled(blob=b'{"model": 1}'),
    }
    digests = []
    for rate in "27":
        write(tmp_path, {"rates.csv": rate, "model/rates.csv": rate})
        digests.append({name: digest(value) for name, value in values.items()})
    assert [name for name in values if digests[0][name] != digests[1][name]] == ["lazy", "compiled"]


def test_a_compiled_function_counts_with_its_options_but_not_its_tag(library):
    first, second = (digest(library.Jitted(save, fast=True)) for _ in range(2))
    others = library.Jitted(save, fast=False), library.Jitted(polars_scan, fast=True)
    assert first == second not in map(digest, others)
    assert digest(library.Model(uuid="a")) != digest(library.Model(uuid="b"))


def test_a_lazy_table_of_remote_data_cannot_be_identified(library):
    with pytest.raises(Unreadable, match="lazy Query"):
        digest(library.Query(source="s3://bucket/loans.parquet"))
