import enum
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

import numpy as np

FLOOR = 0.01
RISK = {"mortgages": 0.5, "cards": 3.0, "autos": 1.5}
SECURED = {"mortgages", "autos"}
PATHS = {"up": 0.2, "base": 0.5, "down": 0.3}
Terms = namedtuple("Terms", "years coupon")


class Basis(enum.Enum):
    TWELVE_MONTHS = 1
    LIFETIME = 3


@dataclass
class Curve:
    slope: float
    intercept: float

    def rate(self, unemployment):
        return max(FLOOR, self.intercept + self.slope * unemployment)


class Recovery:
    def __init__(self, unsecured, secured):
        self.unsecured = unsecured
        self.secured = secured

    def loss(self, segment):
        return 1 - (self.secured if segment in SECURED else self.unsecured)


def of_objects(curve, recovery, balances, basis):
    losses = [balance * RISK[name] * recovery.loss(name) for name, balance in balances.items()]
    return sum(losses) * curve.rate(6) * basis.value


def of_data(loans, shocks, terms):
    shock = np.dot(list(PATHS.values()), shocks)
    return (loans["balance"] * loans["grade"]).sum() * shock * terms.years * (1 - terms.coupon)


def of_file(growth, lgd):
    return float(Path("balance.txt").read_text()) * (1 + growth) * lgd
