"""`help()` is complete, and its examples give what they show."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from runbridge import Result, Study, attribute
from runbridge.orchestrator.study.spec import Spec

REFERENCE = (Path(__file__).parents[3] / "docs/result.md").read_text()


def described(thing):
    return set(re.findall(r"^    \**(\w+): ", inspect.getdoc(thing), re.M))


def public(names):
    return {name for name in names if not name.startswith("_")}


@pytest.mark.parametrize("thing", [attribute, Study, Result])
def test_the_example_gives_what_it_shows(thing):
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize("function", [attribute, Study.load, Study.run])
def test_every_argument_is_described(function):
    assert set(inspect.signature(function).parameters) - {"self"} <= described(function)


def test_every_key_of_a_study_is_described():
    assert {"folder", *Spec.model_fields} <= described(Study)


def test_every_member_of_a_result_is_described_and_in_the_manual():
    result = attribute(lambda x: x, {"x": 1}, {"x": 2}, executor="inline")
    assert public(vars(result)) <= described(Result)
    assert [name for name in public(vars(Result)) if not getattr(Result, name).__doc__] == []
    members = public([*dir(result), *vars(result.runs)])
    assert [name for name in members if not re.search(rf"`(runs\.)?{name}[`(]", REFERENCE)] == []
