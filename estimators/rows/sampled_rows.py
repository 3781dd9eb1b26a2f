"""Shapley values of a sum over independent rows, from a sample of rows that each take one walk."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import count
from math import ceil

import numpy as np

from ...errors import StudyError
from ..exact.precedence import refuse_requires
from ..game import Array, Estimate, Game
from ..sampled.orders import shuffled, valid_orders
from ..sampled.sampling import check_options
from .book import ROWS_IN_A_CALL, Costs, Ends, Roles, RowAsk
from .draws import Calls, DrawPair, RowDrawer, SortedBook, Walks
from .sample import Drawn, RowSample

FIRST_ROUND, LATER_ROUNDS = 4, 8
"""The books that are spent by the end of the first round, and how far apart later ones end."""
BUDGET_WITH_TOLERANCE = 32
AMPLE_BUDGET = 10
REPLICATES_IN_FIRST_ROUND, LEAST_REPLICATES = 24, 8
LEAST_DRAWS = 4
MOST_PAIRS = 32
ROWS_A_CALL, FREE_CALLS = 2000, 800
"""Orders are added while the calls stay this large on average, or this few."""
MOST_ROWS = 300_000_000
"""Every walk's contributions stay in memory, for intervals by any column."""


@dataclass(frozen=True)
class RowEstimate(Estimate):
    sample: RowSample = field(kw_only=True)


def sampled_rows(
    game: Game,
    roles: Roles,
    costs: Costs,
    ends: Ends,
    *,
    budget: float | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    grouped: bool = False,
) -> Generator[RowAsk, list[Array], RowEstimate]:
    """`budget` is in books, and covers `costs.spent`."""
    budget = budget_of(budget, tolerance)
    check(game, costs, budget, tolerance, seed, grouped)
    random, book = np.random.default_rng(seed), SortedBook(ends, roles)
    drawer, pairs = _drawer(game, roles, costs, book, _pair_of_orders(game, grouped), random)
    drawn: list[Drawn] = []
    convergence: list[tuple[int, float]] = []
    replicates = calls = 0
    rounds = _rounds(drawer, costs, budget, random)
    walks = next(rounds)
    while True:
        asked = Calls(walks, drawer.coalitions())
        figures = yield RowAsk(asked.calls, convergence[-1][1] if convergence else None)
        drawn.append(_drawn(walks, replicates, asked.contributions(figures)))
        replicates, calls = replicates + len(walks), calls + len(asked.calls)
        drawn = [Drawn(*map(np.concatenate, zip(*drawn, strict=True)))]
        sample = RowSample(book, drawer.expected, drawn[0], replicates)
        totals = sample.totals(np.zeros(len(book.size), int), 1, game.rows())
        convergence.append((2 + calls, widest := float(totals.half_width.max())))
        met = None if tolerance is None else widest <= tolerance
        if met or not (walks := next(rounds, [])):
            break
    walked = int(np.count_nonzero(sample.walks()))
    return RowEstimate(
        "sampled_rows",
        "owen" if grouped else "precedence" if any(game.requires) else "shapley",
        *(one.T for one in totals),
        tolerance_met=met,
        convergence=tuple(convergence),
        notes=_notes(game, walked, len(book.size), budget, tolerance, widest),
        design={
            "replicates": replicates,
            "orders_per_replicate": 2 * pairs,
            "walks": len(drawn[0].rows),
            "rows_walked": walked,
            "rows_taken_for_certain": len(drawer.certain),
        },
        sampled=True,
        sample=sample,
    )


def budget_of(budget: float | None, tolerance: float | None) -> float:
    return budget or (FIRST_ROUND if tolerance is None else BUDGET_WITH_TOLERANCE)


def check(
    game: Game, costs: Costs, budget: float, tolerance: float | None, seed: int, grouped: bool
) -> None:
    """What can be refused before the ends are run."""
    check_options(game, "sampled_rows", tolerance, seed)
    if grouped:
        refuse_requires(game, "sampled_rows with `grouped`")
    if rows_to_sample(costs, budget) < (needed := least_rows(game, costs)):
        least = (costs.spent + needed) / costs.book
        least += costs.last_test / costs.book * (max(least, budget) >= AMPLE_BUDGET - 1)
        raise StudyError(
            f"A budget of {budget:g} books is too small for sampled_rows on {costs.book:,.0f} rows "
            f"and {game.size} changed inputs: the two ends take 2. Raise it to at least "
            f"{ceil(least)}. On a small book, exact and surrogate do better."
        )
    if budget * costs.book > MOST_ROWS:
        raise StudyError(
            f"sampled_rows evaluates at most {MOST_ROWS:,} rows, which is "
            f"{MOST_ROWS // costs.book:,.0f} books of this table. Lower the budget."
        )


def least_rows(game: Game, costs: Costs) -> float:
    """What the fewest replicates that give intervals may cost."""
    return LEAST_REPLICATES * max(_replicate_rows(costs), (LEAST_DRAWS + 1) * game.size)


def rows_to_sample(costs: Costs, budget: float) -> float:
    return budget * costs.book - costs.spent - costs.last_test * (budget >= AMPLE_BUDGET)


def most_calls(game: Game, roles: Roles, costs: Costs, budget: float) -> int:
    """Before anything is drawn. A round needs at most a call for each hybrid on its walks."""
    hybrids = 2.0 ** min(100, roles.shared.bit_count() + sum(map(bool, roles.versions)))
    # A replicate counts for at least half its usual rows.
    orders = 4 * _pairs(game, roles, costs, 2 * MOST_PAIRS) / _replicate_rows(costs)
    total = spent = 0.0
    for limit in _round_ends(costs, budget):
        total, spent = total + min(orders * (limit - spent) * game.size, hybrids), limit
    return ceil(total + spent / ROWS_IN_A_CALL)


def _pair_of_orders(game: Game, grouped: bool) -> DrawPair:
    if any(game.requires):
        return valid_orders(game)

    def draw(random: np.random.Generator) -> tuple[list[int], list[int]]:
        order = shuffled(game.tree, random) if grouped else random.permutation(game.size).tolist()
        return order, order[::-1]

    return draw


def _replicate_rows(costs: Costs) -> float:
    """It does not depend on the budget, so a larger budget extends a smaller one."""
    return max(FIRST_ROUND * costs.book - costs.spent, costs.book) / REPLICATES_IN_FIRST_ROUND


def _drawer(
    game: Game,
    roles: Roles,
    costs: Costs,
    book: SortedBook,
    draw_pair: DrawPair,
    random: np.random.Generator,
) -> tuple[RowDrawer, int]:
    """A trial draw, which evaluates nothing, shows how many walks fit in a replicate."""
    rows = _replicate_rows(costs)
    book.favour_rare_changes(max(LEAST_DRAWS, rows / game.size))
    trial = RowDrawer(book, roles, draw_pair, min(4000, max(200, rows)), MOST_PAIRS).draw(random)
    draws = max(LEAST_DRAWS, 0.99 * rows / max(1, trial.cost / max(1, len(trial.rows))))
    pairs = _pairs(game, roles, costs, draws)
    return RowDrawer(book, roles, draw_pair, draws, pairs), pairs


def _pairs(game: Game, roles: Roles, costs: Costs, draws: float) -> int:
    """More orders mean less error from the choice of orders, but more and smaller calls."""
    allowed = max(FREE_CALLS, 2 * costs.book / ROWS_A_CALL)
    most = min(MOST_PAIRS, ceil(draws / 2))
    fitting = (
        pairs
        for pairs in range(1, most + 1)
        if _calls(game, roles, 2 * pairs * REPLICATES_IN_FIRST_ROUND) <= allowed
    )
    return max(fitting, default=1)


def _calls(game: Game, roles: Roles, orders: float) -> float:
    """Walks that meet the same shared inputs share a call, or a few if the row changes there."""
    layers = 1 + 0.6 * sum(map(bool, roles.versions))
    return min(orders * (game.size - 1), 2.0 ** roles.shared.bit_count() * layers)


def _round_ends(costs: Costs, budget: float) -> Iterator[float]:
    """The rows that are sampled by the end of each round."""
    most = rows_to_sample(costs, budget)
    for books in count(0, LATER_ROUNDS):
        yield min(most, end := (books or FIRST_ROUND) * costs.book - costs.spent)
        if end >= most:
            return


def _rounds(
    drawer: RowDrawer, costs: Costs, budget: float, random: np.random.Generator
) -> Iterator[list[Walks]]:
    """Whole replicates, as many as fit in each round."""
    waiting, spent, made = drawer.draw(random), 0.0, 0
    walks: list[Walks] = []
    for end in _round_ends(costs, budget):
        # A replicate that costs next to nothing still counts, so that their number is bounded.
        while spent + (cost := max(waiting.cost, _replicate_rows(costs) / 2)) <= end:
            walks.append(waiting)
            waiting, spent, made = drawer.draw(random), spent + cost, made + 1
        if walks and (made >= LEAST_REPLICATES or end == rows_to_sample(costs, budget)):
            yield walks
            walks = []


def _drawn(walks: list[Walks], first: int, contributions: Array) -> Drawn:
    return Drawn(
        np.concatenate([one.rows for one in walks]),
        np.concatenate([one.weights for one in walks]),
        np.repeat(first + np.arange(len(walks)), [len(one.rows) for one in walks]),
        contributions,
    )


def _notes(
    game: Game, walked: int, rows: int, budget: float, tolerance: float | None, widest: float
) -> tuple[str, ...]:
    notes = [
        f"Both ends are exact, and so is each row's change. {walked:,} of the {rows:,} rows, "
        "chosen by size, were walked between them to share that change among the inputs."
    ]
    if tolerance is not None and widest > tolerance:
        notes.append(
            f"The budget of {budget:g} books ended before the tolerance of "
            f"{game.amount(tolerance)} was met: the widest 95% half-width is "
            f"{game.amount(widest)}. Raise the budget: the rounds that were completed are reused."
        )
    return tuple(notes)
