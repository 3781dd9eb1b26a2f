import collections
import copy
import dataclasses
import datetime as dt
import enum
import functools
import os
import pickle
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pydantic
import pytest
from folders import python, write
from hypothesis import given, settings
from hypothesis import strategies as st
from runbridge.workers.formats.tables.columns.text import HAS_TEXT_TYPE
from runbridge.workers.identity.digest import MOST_DEPTH, Unreadable, digest, is_plain, same_content
from scipy import interpolate, sparse, stats

PINS = ["467be892fd08f201", "d7012e25c1a5734d", "121d063b8c799124", "71e0689add1113de"]
NAN = float("nan")
Pair = collections.namedtuple("Pair", "a b")


class Grade(enum.Enum):
    GOOD = 1
    BAD = 2


@dataclasses.dataclass(frozen=True)
class Curve:
    slope: float


class Settings(pydantic.BaseModel):
    floor: float = 0.0


class Slotted:
    __slots__ = ("rate",)

    def __init__(self, rate):
        self.rate = rate


class Fitted:
    def fit(self, data):
        self.coef_ = np.asarray(data)
        self.owner = self
        return self

    def predict(self, x):
        return self.coef_ @ x


def scaled(x, by):
    return x * by


def closure(rate):
    return lambda: rate


def distinct_data():
    day = dt.datetime(2025, 1, 1)
    series = pd.Series([1, 2])
    return [
        *(None, True, False, 0, 1, -1, 10**5000, 0.0, -0.0, 1.0, 1 + 2**-52, NAN, 1j, "1", b"1"),
        *("", "\ud800", Decimal(1), Decimal("1.0"), Fraction(1), range(2), pd.NA, pd.NaT),
        *(day, day.date(), day.time(), dt.timedelta(1), pd.Timestamp(day), pd.Period("2025Q1")),
        *(day.replace(tzinfo=ZoneInfo(zone)) for zone in ("UTC", "Europe/London")),
        *([], (), {}, set(), frozenset(), [[]], ["ab", "c"], ["a", "bc"], [1, [2]], [[1], 2]),
        *({"a": 1, "b": 2}, {"b": 2, "a": 1}, {1: 1}, {"1": 1}, collections.OrderedDict(a=1)),
        *(collections.defaultdict(int), collections.defaultdict(list), collections.deque([1])),
        *(np.float32(1), np.float64(1), np.int64(1), np.str_(""), np.array(1.0), np.longdouble(1)),
        *(np.zeros(shape) for shape in (0, 6, (2, 3), (3, 2))),
        *(np.zeros(6, kind) for kind in (int, complex, "M8[s]", "M8[ns]", "U1", "T", object)),
        *(np.ma.array([1, 2], mask=mask) for mask in ([0, 1], [1, 0])),
        *(sparse.csr_array(np.eye(2) * scale) for scale in (1, 2)),
        *(series, series.rename("x"), series.set_axis([1, 0]), series.rename_axis("x")),
        *(series.astype(kind) for kind in (float, "int32", "Int64", "category", object, str)),
        *(series.astype(kind) for kind in ("int64[pyarrow]", "Sparse[int]", "M8[s]", "M8[s, UTC]")),
        *(pd.Series(["a", gap], dtype=object) for gap in (None, NAN, pd.NA, "", "nan", 1.5)),
        *(pd.Series(texts) for texts in (["ab", "c"], ["a", "bc"], ["b", NAN], [NAN, "b"])),
        *(pd.Series([item, 1], dtype=object) for item in (1, 1.0, True, "1", [1], day.date())),
        *(pd.Series([2**62 + step, None], dtype="Int64") for step in (0, 1)),
        *(pd.Categorical(["a"], order, ordered=True) for order in (["a", "b"], ["b", "a"])),
        *(pd.cut([1], edges) for edges in ([0, 2], [0, 3])),
        *(pd.period_range("2025", periods=2, freq=freq) for freq in "QM"),
        *(pd.MultiIndex.from_tuples([(1, 2)], names=names) for names in (["a", "b"], None)),
        *(pd.DataFrame([[1, 2]], columns=list(names)) for names in ("ab", "ba", "aa")),
        *(pd.DataFrame(index=range(rows)) for rows in (0, 1)),
        *(pa.table({"a": [item]}) for item in (1, 1.0, "1", None, [1], {"b": 1}, Decimal(1), day)),
        *(pa.array([text]).dictionary_encode() for text in "ab"),
        *(np.random.default_rng(seed) for seed in (1, 2)),
        *(stats.norm(mean, 1) for mean in (0, 1)),
        *(interpolate.CubicSpline([0, 1], [0, top]) for top in (1, 2)),
        *(np.sum, np.ma.sum, np.exp, abs, float, np, re.compile("a"), re.compile("b")),
    ]


def distinct_code():
    return [
        *(Grade.GOOD, Grade.BAD, Grade, Curve(1), Curve(2), Curve, Pair(1, 2), Pair(2, 1)),
        *(Settings(), Settings(floor=1), Slotted(1), Slotted(2), [Curve(1)], {Curve(1)}),
        *(Fitted().fit([1]), Fitted().fit([2]), Fitted().fit([1]).predict, Fitted.predict),
        *(scaled, functools.partial(scaled, by=1), functools.partial(scaled, by=2)),
        *(lambda: 1, lambda: 2, pd.Series([Curve(1)]), np.vectorize(scaled)),
        *map(closure, (1, 2)),
    ]


def test_values_that_differ_have_digests_that_differ_and_repeat():
    values, again = ([*distinct_data(), *distinct_code()] for _ in range(2))
    seen = {}
    for index, (value, twin) in enumerate(zip(values, again, strict=True)):
        assert seen.setdefault(digest(value), index) == index, value
        assert digest(value) == digest(twin), value
        assert same_content(value, twin), value


def test_only_data_is_plain():
    assert [value for value in distinct_data() if not is_plain(value)] == []
    assert [value for value in distinct_code() if is_plain(value)] == []


def test_layout_does_not_count():
    grid = np.arange(12.0).reshape(3, 4)
    for other in (np.asfortranarray(grid), grid.astype(">f8"), grid.repeat(2, axis=1)[:, ::2]):
        assert digest(other) == digest(grid)
    by_column = pd.DataFrame({name: grid[:, name] for name in range(4)}, index=[0, 1, 2])
    assert digest(by_column) == digest(pd.DataFrame(grid))
    assert digest(np.array([NAN, -NAN])) == digest(np.array([-NAN, NAN]))
    assert digest(NAN) == digest(-NAN)

    texts = ["a", NAN, "ccc", "é"]
    sliced = pd.Series(["x", *texts])[1:].reset_index(drop=True)
    chunked = pd.concat([pd.Series(texts[:2]), pd.Series(texts[2:])], ignore_index=True)
    in_python = pd.Series(texts, dtype=pd.StringDtype("python", NAN) if HAS_TEXT_TYPE else object)
    assert len({digest(it) for it in (pd.Series(texts), sliced, chunked, in_python)}) == 1
    table = pa.table({"text": pa.array(texts, from_pandas=True), "number": [1, None, 3, 4]})
    assert digest(pa.concat_tables([table[:1], table[1:]])) == digest(table)

    row = [1]
    assert digest([row, row]) == digest([[1], [1]])


nested_data = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 2) | st.floats() | st.text("ab", max_size=2),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner)
        | st.dictionaries(st.text("ab", max_size=1), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(nested_data, max_size=8))
def test_digests_are_equal_exactly_when_reprs_are(values):
    pairs = {(repr(value), digest(value)) for value in values + pickle.loads(pickle.dumps(values))}
    assert len(pairs) == len(dict(pairs)) == len({found for _, found in pairs})


def test_digests_are_pinned_across_processes_and_hash_seeds(tmp_path):
    script = """
        import dataclasses, enum
        import pandas as pd
        from runbridge.workers.identity.digest import digest

        class Grade(enum.Enum):
            A = "a"
            B = "b"

        @dataclasses.dataclass
        class Model:
            grades: frozenset

            def loss(self, grade):
                return grade in {"a", "b", "c"}

        table = pd.DataFrame({"id": ["007", None], "balance": [1.5, float("nan")]})
        for value in (0.02, {"cards", "cre", ("auto", 1)}, table, Model(frozenset(Grade))):
            print(digest(value).hex()[:16])
    """
    write(tmp_path, {"pins.py": script})
    for seed in "12":
        assert python(tmp_path / "pins.py", PYTHONHASHSEED=seed).split() == PINS


def test_a_distribution_does_not_depend_on_what_others_have_drawn():
    before = digest(stats.norm)
    np.random.random()
    assert digest(stats.norm) == before


def test_a_path_is_its_content(tmp_path):
    write(tmp_path, {"a/x.csv": "1", "b/x.csv": "1", "b/__pycache__/y": "", "c/y.csv": "1"})
    os.utime(tmp_path / "b/x.csv", (0, 0))
    assert digest(tmp_path / "b/x.csv") == digest(tmp_path / "c/y.csv")
    assert digest(tmp_path / "a") == digest(tmp_path / "b") != digest(tmp_path / "c")
    before = digest(tmp_path / "b")
    write(tmp_path, {"b/x.csv": "2"})
    os.utime(tmp_path / "b/x.csv", (0, 0))
    assert digest(tmp_path / "b") != before


def test_loops_are_followed_once_and_their_shape_counts():
    inner, outer = [[]], [[]]
    inner[0].append(inner[0])
    outer[0].append(outer)
    assert digest(inner) != digest(outer) == digest(copy.deepcopy(outer))
    doubling = []
    for _ in range(80):
        doubling = [doubling, doubling]
    assert digest(doubling) != digest(doubling[0])


def test_what_cannot_be_read_is_named():
    with pytest.raises(Unreadable, match=r"generator at models\[1\]"):
        digest({"models": [0, (x for x in "")]})
    with pytest.raises(Unreadable, match=r"absent\.csv"):
        digest(Path("absent.csv"))
    deep = []
    for _ in range(MOST_DEPTH):
        deep = [deep]
    assert digest(deep[0])
    with pytest.raises(Unreadable, match="levels of nesting"):
        digest(deep)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (1, 1.0, True),
        (np.float32(0.5), 0.5, True),
        ({"a": [1, NAN]}, {"a": [1.0, -NAN]}, True),
        (pd.DataFrame({"a": [1, 0]}), pd.DataFrame({"a": [1.0, -0.0]}), True),
        (pd.Series([1], dtype="Int32"), pd.Series([1.0]), True),
        (pd.Series(["a", None], dtype=object), pd.Series(["a", None]), True),
        (pd.Series(["2025"], dtype="M8[s]"), pd.Series(["2025"], dtype="M8[ns]"), True),
        (True, 1, False),
        (np.array([True]), np.array([1]), False),
        ("1", 1, False),
        (0.1 + 0.2, 0.3, False),
        (np.float32(0.1), 0.1, False),
        (2**53 + 1, 2.0**53, False),
        (np.array([2**53 + 1]), np.array([2.0**53]), False),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}, False),
        ((x for x in ""), (x for x in ""), False),
    ],
)
def test_same_content(first, second, expected):
    assert same_content(first, second) is same_content(second, first) is expected
