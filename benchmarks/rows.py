"""`independent` and `sampled_rows` on the loan books of books.py, through whole studies.

python benchmarks/rows.py accuracy [--loans 500000 ...] [--seeds 20] [--cache FOLDER]
python benchmarks/rows.py exact | time | memory

Times are CPU times of this process, with the inline executor and a store on disk.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import books
import numpy as np
import pandas as pd
import runbridge
from books import Book
from runbridge.estimators.game import Game, solve
from runbridge.estimators.surrogate.estimator import surrogate

SURROGATE_BOOKS = 30
QUICK_SEEDS = 15


def each_book(loans: int) -> Iterator[Book]:
    if books.REFERENCE.is_dir():
        yield books.consumer(loans)
    yield books.commercial(loans)


def run(book: Book, method: str, forecast: Any = None, **options: Any) -> runbridge.Result:
    with tempfile.TemporaryDirectory() as folder:
        study = book.study({method: options}, forecast)
        return study.run(executor="inline", progress=False, store=f"{folder}/store.db")[method]


def relative_error(found: Any, exact: np.ndarray) -> float:
    return float(np.linalg.norm(np.ravel(found) - exact) / np.linalg.norm(exact))


def hybrids_of(book: Book, cache: Path | None) -> np.ndarray:
    if cache is None:
        return book.hybrids()
    if not (file := cache / f"{book.name}-{len(book.before)}.npy").exists():
        np.save(file, book.hybrids())
    return np.load(file)


def rivals(totals: np.ndarray, exact: np.ndarray) -> dict[str, str]:
    """The median errors of methods that run whole hybrids, read from the table of them all."""
    game, walks, surrogates = Game.of(len(exact)), [], []
    for seed in range(QUICK_SEEDS):
        order = np.random.default_rng(seed).permutation(game.size)
        steps = np.diff(totals[np.cumsum([0, *(1 << order)])])
        walks.append(relative_error(steps, exact[order]))
        estimator = surrogate(game, budget=SURROGATE_BOOKS, seed=seed)
        found = solve(estimator, lambda asked: totals[asked, None])
        surrogates.append(relative_error(found.contributions, exact))
    return {"walk": f"{np.median(walks):.1%}", "surrogate": f"{np.median(surrogates):.2%}"}


def accuracy(given: argparse.Namespace) -> Iterator[dict[str, Any]]:
    for book in (book for loans in given.loans or [500_000] for book in each_book(loans)):
        table = hybrids_of(book, given.cache)
        by_segment = pd.DataFrame(books.shapley(table).T, book.segments[1], book.inputs)
        exact, errors, held, segments_held = by_segment.sum(), [], [], []
        for seed in range(given.seeds):
            result = run(book, "sampled_rows", budget=given.budget, seed=seed)
            errors.append(relative_error(result.contributions[book.inputs], exact.to_numpy()))
            held += holds(result.interval, exact)
            segments_held += holds(result.interval_by(book.segment), by_segment.stack())
        yield {
            "book": book.name,
            "loans": len(book.before),
            "books": round(result.runs.books, 2),
            "calls": result.runs.needed,
            "error": f"{np.median(errors):.2%}",
            "worst": f"{max(errors):.2%}",
            "held": f"{np.mean(held):.1%}",
            "by segment": f"{np.mean(segments_held):.1%}",
        } | rivals(table.sum(axis=1), exact.to_numpy())


def holds(intervals: pd.DataFrame, exact: Any) -> list[bool]:
    """A figure of exactly 0 is left out, since holding it is no feat."""
    exact = exact[exact.abs() > 1e-12 * exact.abs().max()]
    return list(exact.between(intervals.low[exact.index], intervals.high[exact.index]))


def exact(given: argparse.Namespace) -> Iterator[dict[str, Any]]:
    for book in each_book((given.loans or [10_000])[0]):
        result = run(book, "exact")
        expected = books.shapley(book.hybrids()).sum(axis=1)
        yield {
            "book": book.name,
            "calls": result.runs.needed,
            "books": round(result.runs.books),
            "times fewer": round(2 ** len(book.inputs) / result.runs.books, 1),
            "error": f"{relative_error(result.contributions[book.inputs], expected):.0e}",
        }


def own_time(given: argparse.Namespace) -> Iterator[dict[str, Any]]:
    run(books.commercial(2000), "sampled_rows")  # imports
    for book in (b for n in given.loans or [100_000, 500_000, 1_000_000] for b in each_book(n)):
        slowed, started = books.Slowed(book), time.process_time()
        result = run(book, "sampled_rows", slowed, budget=given.budget)
        own = time.process_time() - started - slowed.seconds
        yield {
            "book": book.name,
            "loans": len(book.before),
            "calls": result.runs.needed,
            "model, s": round(slowed.seconds, 1),
            "own, s": round(own, 1),
            "own / model": round(own / slowed.seconds, 2),
        }


def memory(given: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The peak so far of this process, which also makes the book and runs the model."""
    book = books.commercial((given.loans or [1_000_000])[0], wide=True)
    for method, options in {"sampled_rows": {"budget": given.budget}, "walk": {}}.items():
        shape = run(book, method, **options).by_row().shape
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        yield {"method": method, "rows by inputs": shape, "peak, GB": round(peak, 2)}


PARTS: dict[str, Callable[[argparse.Namespace], Iterator[dict[str, Any]]]] = {
    "accuracy": accuracy,
    "exact": exact,
    "time": own_time,
    "memory": memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--loans", type=int, nargs="+")
    parser.add_argument("--budget", type=float, default=4, help="in books")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the exact answers")
    given = parser.parse_args()
    for line in PARTS[given.part](given):
        print(", ".join(f"{name}: {value}" for name, value in line.items()), flush=True)


if __name__ == "__main__":
    main()
