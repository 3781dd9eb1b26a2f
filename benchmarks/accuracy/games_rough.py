"""Forecasts with thresholds, buckets, floors and caps, and forecasts that return their segments."""

import numpy as np
from games import (
    Array,
    Kind,
    KnownGame,
    book,
    capital,
    floor,
    guarantee,
    loans,
    margin,
    staging,
    table_of,
    whole,
)
from numpy.random import Generator


def rough_games(variant: int) -> list[KnownGame]:
    """The first four kinds were used to develop the surrogate. The last five were kept out."""
    sizes = {cliff: 13, buckets: 14, worse_of: 14, allowance: 15}
    sizes |= {tranche: 13, triggers: 14, netting: 15, scorecard: 12, minimum: 13}
    return [
        whole(f"{kind.__name__}_{size}", table_of(kind, size, np.random.default_rng([variant, n])))
        for n, (kind, size) in enumerate(sizes.items(), 100)
    ]


def cell_games(variant: int) -> list[KnownGame]:
    """Each term is a segment's cell, which reads a quarter to a half of the inputs."""
    smooth, rough = (loans, guarantee, margin, loans), (floor, staging, cliff, worse_of)
    mixed = (loans, floor, capital, staging, buckets)
    plans = [("smooth", smooth, 20, 3), ("rough", rough, 20, 4), ("mixed", mixed, 24, 5)]
    plans += [("smooth", smooth, 32, 6), ("rough", rough, 30, 3), ("mixed", mixed, 40, 10)]
    plans += [("mixed", mixed, 50, 5)]
    games = []
    for number, (name, kinds, size, count) in enumerate(plans, 200):
        random = np.random.default_rng([variant, number])
        terms = [
            _segment(kinds[place % len(kinds)], inputs, random)
            for place, inputs in enumerate(_inputs_read(size, count, random))
        ]
        games.append(KnownGame(f"{name}_{size}x{count}", size, terms))
    return games


def entangled_games(variant: int) -> list[KnownGame]:
    """Cells that should gain nothing: every one reads every input."""
    games = []
    for number, kind in enumerate((shared_floor, allocated, offsetting), 300):
        cells = table_of(kind, 14, np.random.default_rng([variant, number])).reshape(2**14, -1)
        games.append(KnownGame(f"{kind.__name__}_14", 14, [[(range(14), c)] for c in cells.T]))
    return games


def _inputs_read(size: int, count: int, random: Generator) -> list[list[int]]:
    """Two inputs reach every segment, each other one at least one, and some reach several."""
    read = []
    for place in range(count):
        own = [0, 1, *range(2 + place, size, count)]
        more = random.integers(max(len(own), size // 4, 10), size // 2 + 1) - len(own)
        borrowed = random.choice(np.setdiff1d(range(size), own), more, replace=False)
        read.append(random.permutation([*own, *borrowed]).tolist())
    return read


def _segment(kind: Kind, inputs: list[int], random: Generator) -> list[tuple[list[int], Array]]:
    """A table of up to 14 inputs, scaled by a book of loans that reads the rest."""
    first = len(inputs) if len(inputs) <= 14 else min(14, len(inputs) - 5)
    table = table_of(kind, first, random)
    factors = [(inputs[:first], table / table.std() * random.lognormal(0, 0.5))]
    if rest := inputs[first:]:
        scale = table_of(loans, len(rest), random)
        factors.append((rest, scale / scale.mean()))
    return factors


def _losses(moves: Array, random: Generator, count: int = 30) -> Array:
    return np.prod(book(moves, random, count), axis=0)


def cliff(moves: Array, random: Generator) -> Array:
    """A third of the book moves to its lifetime loss when one score passes a threshold."""
    default, severity, exposure = book(moves[2:], random, count=30)
    losses = default * severity * exposure
    score = np.log(default[:, :10].mean(axis=1)) - 0.2 * moves[0, :, 0]
    staged = score > np.quantile(score, random.uniform(0.3, 0.8))
    return losses.sum(axis=1) + staged * (1.5 + 0.3 * moves[1, :, 0]) * losses[:, :10].sum(axis=1)


def buckets(moves: Array, random: Generator) -> Array:
    """Six pools, whose default rates are rounded to a scale on which each grade doubles."""
    default, severity, exposure = book(moves[1:], random, count=6)
    graded = 2 ** np.round(np.log2(default)) * np.exp(0.1 * moves[0])
    return (graded * severity * exposure).sum(axis=1)


def worse_of(moves: Array, random: Generator) -> Array:
    """The greater of a model and its challenger, which share a third of their inputs."""
    third = len(moves) // 3
    model = _losses(moves[:-third], random).sum(axis=1)
    challenger = _losses(moves[third:], random).sum(axis=1)
    return np.maximum(model, challenger * np.quantile(model / challenger, random.uniform(0.3, 0.7)))


def allowance(moves: Array, random: Generator) -> Array:
    """Many loans, staged by the rise in their default rate, with a floor on the total."""
    default, severity, exposure = book(moves[3:], random, count=40)
    rise = default / np.median(default, axis=0) * random.lognormal(0, 0.15, 40)
    lifetime = np.where(rise > 1.2 * np.exp(0.2 * moves[0]), 3 + 0.5 * moves[1], 1)
    losses = (default * lifetime * severity * exposure).sum(axis=1)
    least = exposure.sum(axis=1) * np.exp(0.25 * moves[2, :, 0])
    return np.maximum(losses, least * np.quantile(losses / least, random.uniform(0.2, 0.5)))


def tranche(moves: Array, random: Generator) -> Array:
    """The loss between an attachment and a detachment point, and a strip of the whole pool."""
    losses = _losses(moves[2:], random).sum(axis=1)
    low, high = np.quantile(losses, [0.3, 0.85])
    attachment = low * np.exp(0.08 * moves[0, :, 0])
    return (
        np.clip(losses - attachment, 0, (high - low) * np.exp(0.2 * moves[1, :, 0])) + losses / 20
    )


def triggers(moves: Array, random: Generator) -> Array:
    """Two overlays, each booked when an indicator of its own is breached."""
    total = _losses(moves[2:], random).sum(axis=1)
    spread = total.std()
    for amount in moves[:2, :, 0]:
        indicator = random.uniform(0.5, 1.5, 4) @ random.permutation(moves[2:, :, 0])[:4]
        total = total + (indicator > np.quantile(indicator, 0.65)) * spread * (1 + 0.4 * amount)
    return total


def netting(moves: Array, random: Generator) -> Array:
    """Exposure to four counterparties: each one's trades less its collateral, if positive."""
    sensitivities = random.normal(size=(len(moves) - 2, 1, 4))
    sensitivities *= random.random(sensitivities.shape) < 0.6
    worth = (moves[2:] * sensitivities).sum(axis=0) + random.normal(0, 0.5, 4) - 0.5 * moves[0]
    return np.maximum(worth, 0).sum(axis=1) * np.exp(0.2 * moves[1, :, 0])


def scorecard(moves: Array, random: Generator) -> Array:
    """One score picks one of five rates from a table, for a balance that moves too."""
    score = random.uniform(0.5, 1.5, len(moves) - 4) @ moves[4:, :, 0]
    grade = np.digitize(score / score.std(), [-1.2, -0.4, 0.4, 1.2])
    rates = np.array([1, 1.4, 2.1, 3.2, 5])[grade] + 0.3 * moves[0, :, 0]
    return rates * np.exp(0.15 * moves[1:4, :, 0].sum(axis=0))


def minimum(moves: Array, random: Generator) -> Array:
    """Staged pools, with a minimum allowance that one input raises or lowers."""
    losses = staging(moves[1:], random)
    return np.maximum(losses, np.quantile(losses, 0.35) * np.exp(0.15 * moves[0, :, 0]))


def shared_floor(moves: Array, random: Generator) -> Array:
    """Four segments, scaled up together whenever their total is under a floor."""
    cells = np.column_stack([_losses(moves[1 + 2 * n :][:7], random).sum(axis=1) for n in range(4)])
    total = cells.sum(axis=1, keepdims=True)
    return cells * np.maximum(1, np.quantile(total, 0.4) * np.exp(0.1 * moves[0]) / total)


def allocated(moves: Array, random: Generator) -> Array:
    """A smooth total, shared out by keys that jump."""
    keys = 1.0 + (np.einsum("ih,ic->hc", moves[:, :, 0], random.normal(size=(len(moves), 5))) > 0)
    return loans(moves, random)[:, None] * keys / keys.sum(axis=1, keepdims=True)


def offsetting(moves: Array, random: Generator) -> Array:
    """Losses by stage: a pool that moves leaves one cell and joins another."""
    default, severity, exposure = book(moves, random, count=12)
    stage = np.digitize(default, [0.03, 0.06])
    losses = default * severity * exposure
    return np.column_stack([(losses * (stage == n)).sum(axis=1) for n in range(3)])
