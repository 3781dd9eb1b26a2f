"""A value part of the way is the same kind of thing as its two ends, or it is refused by name."""

import enum
from collections import OrderedDict, UserDict, defaultdict, namedtuple
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from runbridge.workers.hybrids.interpolation import interpolate, obstacle

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
Stage = enum.IntEnum("Stage", "GOOD WATCHED")
Curve = namedtuple("Curve", "level slope")


class Percent(float):
    pass


class Settings(dict):
    def __init__(self, **items):
        super().__init__(items)
        self.__dict__ = self


class Weights(list):
    def __init__(self, items):
        super().__init__(items)
        self.total = sum(self)


class Tape(pd.DataFrame):
    pass


def having(value, **attributes):
    for name, attribute in attributes.items():
        setattr(value, name, attribute)
    return value


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda x: np.matrix([[x, 0]]), "matrix"),
        (lambda x: {"migration": np.matrix([[x]])}, "['migration'], it is of type matrix"),
        (Percent, "Percent"),
        (Stage, "Stage"),
        (lambda x: Settings(rate=x), "Settings"),
        (lambda x: UserDict(rate=x), "UserDict"),
        (lambda x: defaultdict([int, list][x - 1], rate=x), "defaultdict"),
        (lambda x: having(Weights([x]), label="base"), "attributes"),
        (lambda x: Tape({"rate": [x]}), "Tape"),
        (lambda x: having(pd.DataFrame({"rate": [x]}), name="base"), "attributes"),
        (lambda x: having(pd.DataFrame({"rate": [x]}), attrs={"scale": x}), "attributes"),
        (lambda x: having(pd.Series([x]), attrs={"scale": 100}), "attributes"),
        (lambda x: pd.Series([x], name=f"Q{x}"), "name"),
        (lambda x: [x, having(pd.DataFrame({"rate": [1]}), name="base")], "at [1]"),
    ],
)
def test_what_would_lose_its_class_or_an_attribute_is_refused(make, named):
    assert named in obstacle(make(1), make(2))


@pytest.mark.parametrize(
    ("make", "read"),
    [
        (lambda x: Curve(x, 0), lambda curve: curve.level),
        (lambda x: OrderedDict(rate=x), lambda rates: rates.popitem(last=False)[1]),
        (lambda x: MappingProxyType({"rate": x}), lambda rates: rates["rate"]),
        (lambda x: Weights([x]), lambda weights: weights.total),
        (lambda x: [x, np.matrix([[1, 1], [0, 1]])], lambda it: it[0] * (it[1] ** 2)[0, 1] / 2),
        (
            lambda x: having(pd.DataFrame({"rate": [x]}), attrs={"scale": 1}),
            lambda table: table["rate"][0] * table.attrs["scale"],
        ),
    ],
)
def test_what_can_be_rebuilt_whole_is_interpolated(make, read):
    assert read(interpolate(make(1), make(2), 0.25)) == 1.25
