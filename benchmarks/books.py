"""Loan books of any size for benchmarks/rows.py, each with its exact contributions."""

import importlib.util
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import runbridge

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "books"


@dataclass
class Book:
    name: str
    before: pd.DataFrame
    after: pd.DataFrame
    forecast: Callable[..., pd.Series]
    split: dict[str, list[str]]
    others: dict[str, tuple[float, float]]
    segment: str

    def study(self, methods: dict[str, Any], forecast: Any = None) -> runbridge.Study:
        tables = {"before": {"table": self.before}, "after": {"table": self.after}}
        inputs = {"loans": tables | {"key": "loan_id", "split": self.split}}
        inputs |= {name: {"before": old, "after": new} for name, (old, new) in self.others.items()}
        settings = {"rows": "loans", "independent": True, "version": "1"}
        return runbridge.Study(
            forecast={"python": forecast or self.forecast} | settings,
            inputs=inputs,
            methods=methods,
            rows={"by": [self.segment]},
        )

    @property
    def inputs(self) -> list[str]:
        return [*(f"loans.{part}" for part in (*self.split, "new", "exited")), *self.others]

    @cached_property
    def segments(self) -> tuple[np.ndarray, pd.Index]:
        return pd.factorize(self.sides[1][self.segment], sort=True)

    @cached_property
    def sides(self) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray, np.ndarray]:
        """Every loan's before and after content, then whether it is new, and whether it exited."""
        old, new = (table.set_index("loan_id") for table in (self.before, self.after))
        start = pd.concat([old, new[~new.index.isin(old.index)]])
        end = pd.concat([new, old[~old.index.isin(new.index)]]).loc[start.index]
        is_new, exited = ~start.index.isin(old.index), ~start.index.isin(new.index)
        return start.reset_index(), end.reset_index(), is_new, exited

    def hybrids(self) -> np.ndarray:
        """Hybrids by segments, by brute force and without runbridge. Bits go by `inputs`."""
        start, end, is_new, exited = self.sides
        codes, labels = self.segments
        parts, cells = len(self.split), 3 * codes + is_new + 2 * exited
        table = np.empty((2 ** len(self.others), 2, 2, 2**parts, len(labels)))
        for version in range(2**parts):
            taken = [
                c for n, part in enumerate(self.split.values()) if version >> n & 1 for c in part
            ]
            loans = start.assign(**{column: end[column] for column in taken})
            for setting in range(len(table)):
                others = {k: v[setting >> n & 1] for n, (k, v) in enumerate(self.others.items())}
                figures = self.forecast(loans, **others).to_numpy()
                stay, new, gone = np.bincount(cells, figures, 3 * len(labels)).reshape(-1, 3).T
                table[setting, :, :, version] = [
                    [stay + gone, stay + gone + new],
                    [stay, stay + new],
                ]
        return table.reshape(-1, len(labels))


def shapley(table: np.ndarray) -> np.ndarray:
    """Inputs by columns, from hybrids by columns."""
    size, masks = len(table).bit_length() - 1, np.arange(len(table))
    weights = np.array([1 / (size * math.comb(size - 1, others)) for others in range(size)])
    found = []
    for player in range(size):
        without = masks[masks >> player & 1 == 0]
        steps = table[without | 1 << player] - table[without]
        found.append(weights[np.bitwise_count(without)] @ steps)
    return np.array(found)


def consumer(loans: int) -> Book:
    """Lending Club loans, resampled: 13 inputs. It needs the reference data beside the project."""
    found = importlib.util.spec_from_file_location("consumer", REFERENCE / "consumer.py")
    assert found and found.loader
    found.loader.exec_module(module := importlib.util.module_from_spec(found))
    sides = module.tapes(loans)
    return Book("consumer", *sides, module.forecast, module.SPLIT, module.GLOBALS, "purpose")


COMMERCIAL = {
    "gdp": (1.8, -0.6),
    "property_prices": (1.0, 0.86),
    "correlation": (0.14, 0.19),
    "haircut": (0.25, 0.32),
    "drawdown": (0.5, 0.65),
    "lgd_floor": (0.10, 0.15),
    "watchlist_pd": (0.05, 0.04),
    "discount_rate": (0.05, 0.065),
}
EXTRA = {f"sector_{number}": (1.0, 1.25 - 0.07 * number) for number in range(7)}


def commercial(loans: int, wide: bool = False) -> Book:
    """Invented, with 13 inputs, or if `wide` 20. Sizes are lognormal, and one loan in 20,000 is
    about a thousand times the median. Collateral, a floor and a watchlist make losses rough."""
    random, count = np.random.default_rng(1), int(loans * 1.07)
    limit = random.lognormal(0, 1.3, count)
    giants = random.choice(count, max(3, loans // 20_000), replace=False)
    limit[giants] = random.uniform(800, 1500, len(giants))
    limit *= 400_000
    book = pd.DataFrame(
        {
            "loan_id": [f"C{number:07}" for number in range(count)],
            "sector": random.choice(7, count, p=[0.3, 0.25, 0.2, 0.12, 0.08, 0.04, 0.01]),
            "limit": limit,
            "drawn": limit * random.beta(4, 2, count),
            "collateral": limit * random.gamma(4, 0.25, count) * (random.random(count) < 0.7),
            "grade": random.binomial(17, 0.45, count) + 1.0,
            "years": random.integers(1, 8, count).astype(float),
        }
    )

    def some(share: float, values: np.ndarray) -> np.ndarray:
        return values * (random.random(count) < share)

    after = book.assign(
        drawn=np.minimum(limit, book.drawn * (1 + some(0.8, random.normal(0, 0.12, count)))),
        collateral=book.collateral * (1 + some(0.25, random.normal(-0.08, 0.1, count))),
        grade=(book.grade + some(0.15, random.integers(-2, 5, count))).clip(1, 18),
    )
    stays = (random.random(count) > 0.05) | (np.arange(count) >= loans)
    split = {"drawings": ["drawn"], "valuations": ["collateral"], "ratings": ["grade"]}
    sides = book.iloc[:loans], after[stays].reset_index(drop=True)
    others = COMMERCIAL | (EXTRA if wide else {})
    return Book("commercial", *sides, commercial_losses, split, others, "sector")


def commercial_losses(loans: pd.DataFrame, **given: float) -> pd.Series:
    sector, limit, drawn, collateral, grade, years = (
        loans[name].to_numpy()
        for name in ("sector", "limit", "drawn", "collateral", "grade", "years")
    )
    cycle = math.sqrt(given["correlation"]) * (1.5 - given["gdp"]) * 0.7
    odds = np.exp(0.42 * grade - 8 + cycle) * np.array([given.get(n, 1.0) for n in EXTRA])[sector]
    default = odds / (1 + odds)
    exposure = drawn + given["drawdown"] * (limit - drawn)
    cover = collateral * (given["property_prices"] * (1 - given["haircut"]))
    lost = np.maximum(0.6 * (exposure - cover), given["lgd_floor"] * exposure)
    lifetime = np.minimum(1, default * years / (1 + given["discount_rate"] * years / 2))
    chance = np.where(default > given["watchlist_pd"], lifetime, default)
    return pd.Series(lost * chance, pd.Index(loans["loan_id"]))


class Slowed:
    """The book's forecast, kept busy until it has taken a second of CPU time for each book."""

    def __init__(self, book: Book) -> None:
        self.forecast, self.rows = book.forecast, (len(book.before) + len(book.after)) / 2
        self.seconds = 0.0

    def __call__(self, loans: pd.DataFrame, **others: float) -> pd.Series:
        started = time.process_time()
        figures = self.forecast(loans, **others)
        while time.process_time() < started + len(loans) / self.rows:
            pass
        self.seconds += time.process_time() - started
        return figures
