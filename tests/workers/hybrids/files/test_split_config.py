"""Hybrids of two settings files, read back with each format's own parser."""

import configparser
import json
import tomllib

import pytest
import yaml
from runbridge import StudyError
from runbridge.workers.formats.configs import read_config
from runbridge.workers.hybrids.files.split_config import SplitConfig


def ini(text):
    (parser := configparser.ConfigParser()).read_string(text)
    return {name: dict(parser[name]) for name in parser.sections()}


FILES = {
    ".yaml": (
        yaml.safe_load,
        "z: {on: no, code: '010'}\ncredit:\n  lgd: 0.40 # why\n  floor: 1\n  gone: 2018-03-01\n",
        "z: {on: no, code: '011'}\ncredit:\n  lgd: 0.5\n  cap: [1, 2.0]\n  floor: 1.0\n",
    ),
    ".json": (
        json.loads,
        '{"z": {"code": "010"}, "credit": {"lgd": 0.40, "floor": 1, "gone": null}}',
        '{"z": {"code": "011"}, "credit": {"lgd": 0.5, "cap": [1, 2.0], "floor": 1.0}}',
    ),
    ".toml": (
        tomllib.loads,
        '[z]\ncode = "010"\n[credit]\nlgd = 0.40\nfloor = 1\ngone = 2018-03-01\n',
        '[z]\ncode = "011"\n[credit]\nlgd = 0.5\ncap = [1, 2.0]\nfloor = 1.0\n',
    ),
    ".ini": (
        ini,
        "[z]\ncode = 010\n[credit]\nlgd = 0.40\nfloor: 1\ngone = a\n  b\n",
        "[z]\ncode = 011\n[credit]\nlgd = 0.5\ncap = 1, 2\nfloor: 1.0\n",
    ),
}


def split_of(before, after, split=True, suffix=".yaml"):
    return SplitConfig(
        *(read_config(f"q{suffix}", text.encode()) for text in (before, after)), split
    )


def written(config, parts, folder):
    config.write(set(parts), folder / "hybrid")
    return (folder / "hybrid").read_bytes().decode()


@pytest.mark.parametrize("suffix", FILES)
def test_a_hybrid_keeps_the_types_and_order_of_the_files(tmp_path, suffix):
    parse, before, after = FILES[suffix]
    old, new, config = parse(before), parse(after), split_of(before, after, suffix=suffix)
    keys = {"z.code", "credit.lgd", "credit.floor", "credit.gone", "credit.cap"}
    assert config.changed == keys
    assert [written(config, parts, tmp_path) for parts in ((), keys)] == [before, after]
    credit = {"lgd": old["credit"]["lgd"]} | {key: new["credit"][key] for key in ("cap", "floor")}
    found = parse(written(config, ["credit.cap", "credit.floor", "credit.gone"], tmp_path))
    assert repr(found) == repr({"z": old["z"], "credit": credit})


@pytest.mark.parametrize("suffix", FILES)
def test_what_is_not_named_goes_to_other(tmp_path, suffix):
    parse, before, after = FILES[suffix]
    config = split_of(before, after, {"lgd": ["credit.lgd"]}, suffix)
    expected = parse(after)
    expected["credit"]["lgd"] = parse(before)["credit"]["lgd"]
    assert config.changed == {"lgd", "other"}
    assert repr(parse(written(config, ["other"], tmp_path))) == repr(expected)


def test_yaml_is_written_as_it_was_spelled_for_parsers_that_disagree(tmp_path):
    text = "base: &b {{rate: 1e-3, country: NO}}\nuse:\n  <<: *b\n  x: {}\ny: {}\nr: !expr 1 + 1\n"
    hybrid = written(split_of(text.format(1, 1), text.format(2, 2)), ["y"], tmp_path)
    assert "use:\n  rate: 1e-3\n  country: NO\n  x: 1\ny: 2\nr: !expr" in hybrid


def test_comments_are_no_change_and_the_order_of_keys_is_others():
    assert not split_of("a: 1\nb: 2\n", "# new\na:   1\nb: 2\n").changed
    assert split_of("a: 1\nb: 2\n", "b: 2\na: 1\n").changed == {"other"}


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


@pytest.mark.parametrize(
    ("name", "text", "problem"),
    [
        ("q.yaml", "a: !!python/object/apply:os.getcwd []", "Python objects are not loaded"),
        ("q.yaml", BOMB, "limit of 1,000,000 values"),
        ("q.yaml", "a: &a [*a]", "nests more than 50 deep"),
        ("q.yaml", "a: 1\na: 2", "line 2 has the key 'a' for the second time"),
        ("q.yaml", "a: 1\n---\na: 2", "single document"),
        ("q.yaml", "a: [1\nb: 2", "line 2"),
        ("q.json", '{"a": ' * 99 + "1" + "}" * 99, "nests more than 50 deep"),
        ("q.json", "[1]", "no mapping"),
        ("q.ini", "[a]\nx = 1\nx = 2", "line 3"),
        ("q.xml", "<a/>", "not in a format"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_by_name(name, text, problem):
    with pytest.raises(StudyError, match=f"{name}.*{problem}"):
        read_config(name, text.encode())


@pytest.mark.parametrize(
    ("split", "problem"),
    [
        ({"x": ["credit.lgdd"]}, "Did you mean 'credit.lgd'"),
        ({"x": ["credit"], "y": ["credit.lgd"]}, "in part 'x' and again in part 'y'"),
        ({"x": ["credit.cap.0"]}, "is switched whole"),
        ({"other": ["z"]}, "kept for the remaining keys"),
    ],
)
def test_a_bad_split_is_refused(split, problem):
    with pytest.raises(StudyError, match=problem):
        split_of(*FILES[".yaml"][1:], split)
