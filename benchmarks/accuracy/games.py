"""Forecast-like games whose exact Shapley values are known, and a reader for more.

A game is a sum of terms. A term is a product of tables over inputs that it does not share between
them, so a game of 50 inputs has an exact answer although nobody could list its hybrids.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit, ndtr, ndtri

Array: TypeAlias = NDArray[np.float64]
Factor: TypeAlias = tuple[Sequence[int], Array]
"""Some inputs, and a value for each of their hybrids by bitmask."""
Kind: TypeAlias = Callable[[Array, Generator], Array]
"""From how far each input has moved in each hybrid, to the forecast."""


@dataclass(frozen=True)
class KnownGame:
    name: str
    size: int
    terms: Sequence[Sequence[Factor]]

    def values(self, switched: Array) -> Array:
        """The forecast for each row of a 0/1 matrix of hybrids by inputs."""
        bits = switched.astype(np.int64)
        total = np.zeros(len(bits))
        for term in self.terms:
            found = [table[bits[:, inputs] @ 2 ** np.arange(len(inputs))] for inputs, table in term]
            total += np.prod(found, axis=0)
        return total

    def cells(self) -> list["KnownGame"]:
        """Each term as a game of its own."""
        return [KnownGame(self.name, self.size, [term]) for term in self.terms]

    def shapley(self) -> Array:
        """Owen's (1972) integral of the expected marginals, which this quadrature gets exactly."""
        nodes, weights = np.polynomial.legendre.leggauss(self.size // 2 + 1)
        shares = np.zeros(self.size)
        for chance, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            for term in self.terms:
                means = [_expected(table, chance) for _, table in term]
                for place, (inputs, table) in enumerate(term):
                    others = np.prod(means[:place] + means[place + 1 :])
                    for bit, player in enumerate(inputs):
                        marginals = np.diff(table.reshape(-1, 2, 1 << bit), axis=1).ravel()
                        shares[player] += weight * others * _expected(marginals, chance)
        return shares


def _expected(table: Array, chance: float) -> float:
    while len(table) > 1:
        table = (1 - chance) * table[::2] + chance * table[1::2]
    return table[0]


def read_games(folder: Path) -> list[KnownGame]:
    """Each .npz holds `values`, the forecast for every hybrid by bitmask."""
    tables = {path.stem: np.load(path)["values"] for path in sorted(folder.glob("*.npz"))}
    return [whole(name, table) for name, table in tables.items()]


def made_games(variant: int = 0) -> list[KnownGame]:
    """One game of each kind. Another variant has the same kinds with other changes to inputs."""
    small = {
        product: 12,
        loans: 15,
        staging: 14,
        floor: 13,
        guarantee: 12,
        margin: 14,
        capital: 13,
        noisy: 14,
    }
    games = [
        whole(f"{kind.__name__}_{size}", table_of(kind, size, np.random.default_rng([variant, n])))
        for n, (kind, size) in enumerate(small.items())
    ]
    return games + [
        _segments(size, np.random.default_rng([variant, size])) for size in (18, 30, 50)
    ]


def whole(name: str, table: Array) -> KnownGame:
    size = len(table).bit_length() - 1
    return KnownGame(name, size, [[(list(range(size)), table)]])


def table_of(kind: Kind, size: int, random: Generator) -> Array:
    """Every hybrid of a kind of forecast, whose inputs each move by about 1, up or down."""
    switched = np.arange(2**size) >> np.arange(size)[:, None] & 1
    moves = random.choice([-1, 1], size) * np.minimum(random.lognormal(-0.3, 0.7, size), 2.5)
    return kind(((switched - 0.5) * moves[:, None])[:, :, None], random).ravel()


def book(moves: Array, random: Generator, count: int = 60) -> tuple[Array, Array, Array]:
    """Default rate, loss given default and exposure of each loan. The inputs take turns at them."""
    exposed = random.lognormal(0, 0.5, (len(moves), 1, count))
    felt = moves * exposed * (random.random((len(moves), 1, count)) < 0.8)
    default = ndtr(ndtri(random.uniform(0.003, 0.08, count)) + 0.13 * felt[0::3].sum(axis=0))
    cover = random.uniform(0.3, 1.0, count) * np.exp(0.08 * felt[1::3].sum(axis=0))
    exposure = random.lognormal(0, 0.8, count) * np.exp(0.08 * felt[2::3].sum(axis=0))
    return default, np.clip(1 - cover, 0.05, 0.65), exposure


def product(moves: Array, random: Generator) -> Array:
    """Factors that multiply, on top of a large fixed amount."""
    return 40 + random.uniform(1, 2) * np.exp(0.3 * moves.sum(axis=0))


def loans(moves: Array, random: Generator) -> Array:
    """A book of loans with a floor on default rates, and an overlay that adds."""
    default, severity, exposure = book(moves[2:], random)
    losses = np.maximum(default, 0.02 + 0.006 * moves[0]) * severity * exposure
    return losses.sum(axis=1) + 0.1 * moves[1, :, 0]


def staging(moves: Array, random: Generator) -> Array:
    """A few pools, each of which jumps to its lifetime loss past a threshold."""
    default, severity, exposure = book(moves[2:], random, count=12)
    lifetime = np.where(default > 0.05 * np.exp(0.3 * moves[0]), 3 + 0.6 * moves[1], 1)
    return (default * lifetime * severity * exposure).sum(axis=1)


def floor(moves: Array, random: Generator) -> Array:
    """A floor on the total, as a share of exposure, that binds in a third of the hybrids."""
    default, severity, exposure = book(moves[2:], random)
    losses = (default * severity * exposure).sum(axis=1) + 0.1 * moves[0, :, 0]
    least = exposure.sum(axis=1) * np.exp(0.2 * moves[1, :, 0])
    return np.maximum(losses, least * np.quantile(losses / least, 1 / 3))


def guarantee(moves: Array, random: Generator) -> Array:
    """Fees less the cost of a put option on a fund: of either sign."""
    volume, growth, strike, fee, spread, lapse, rate, expense, *rest = moves
    years = np.arange(2, 14, 2)
    fund = np.exp((0.02 + 0.025 * growth - 0.004 * fee) * years)
    promised = random.uniform(0.9, 1.1, len(years)) * np.exp(0.15 * strike)
    width = 0.1 * np.exp(0.2 * spread) * np.sqrt(years)
    depth = np.log(promised / fund) / width
    put = promised * ndtr(depth + width / 2) - fund * ndtr(depth - width / 2)
    leaving = 0.05 * np.exp(0.3 * lapse + 0.1 * rest[0]) * (fund / promised) ** (1 + 0.5 * rest[1])
    staying = np.exp(-(leaving + 0.03 + 0.008 * rate) * years)
    income = (0.014 + 0.004 * fee) * fund * years - 0.02 * np.exp(0.3 * (expense + sum(rest[2:])))
    return (np.exp(0.2 * volume) * staying * (income - put)).sum(axis=1)


def margin(moves: Array, random: Generator) -> Array:
    """Revenue less costs and losses, taxed only when positive: a small difference of large sums."""
    volume, tax, *rest = moves
    lines = [np.exp(0.15 * sum(rest[line::3])) for line in range(3)]
    profit = (
        np.exp(0.15 * volume) * (lines[0] - 0.4 * lines[1]) - random.uniform(0.5, 0.6) * lines[2]
    )
    return profit - (0.25 + 0.05 * tax) * np.maximum(profit, 0)


def capital(moves: Array, random: Generator) -> Array:
    """The least capital ratio of nine quarters."""
    opening, payout, weights, income, *drivers = moves
    quarters = np.arange(9)
    stress = sum(
        driver * np.exp(-(((quarters - random.uniform(0, 8)) / 4) ** 2)) for driver in drivers
    )
    losses = 6 * expit(-1.6 - 0.15 * quarters + 0.4 * stress)
    equity = 12 + 0.4 * opening + np.cumsum(0.7 + 0.12 * income - 0.06 * payout - losses, axis=1)
    return (equity / np.exp(0.05 * weights + 0.02 * stress)).min(axis=1)


def noisy(moves: Array, random: Generator) -> Array:
    """Loans by simulation: each hybrid has an error of its own."""
    losses = loans(moves, random)
    return losses + 0.03 * losses.std() * random.normal(size=len(losses))


def _segments(size: int, random: Generator) -> KnownGame:
    """Segments with inputs of their own and a shared scenario, all scaled by three more inputs."""
    scales = [([player], np.array([1, random.lognormal(0, 0.15)])) for player in range(3)]
    terms = []
    for number, first in enumerate(range(6, size, 6)):
        inputs = [3, 4, 5, *range(first, min(first + 6, size))]
        table = table_of((loans, floor, staging)[number % 3], len(inputs), random)
        terms.append([(inputs[::-1], table / table.mean() * random.lognormal(0, 0.5)), *scales])
    return KnownGame(f"segments_{size}", size, terms)
