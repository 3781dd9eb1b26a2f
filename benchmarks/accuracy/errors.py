"""Error against runs for the sampled methods, beside shap and shapiq where they are installed.

python benchmarks/accuracy/errors.py [--games FOLDER] [--plot accuracy.svg]

The error is |estimate - exact| / |exact|, as the median over seeds. `best` is the least error of
any peer. Where the folder's peers.csv has the peers' errors, those are taken, and ours have nine
seeds as they do. "revision 1" is the surrogate of the first release.
"""

import argparse
import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from games import Array, KnownGame, made_games, read_games
from games_rough import rough_games
from matplotlib import rc_context
from matplotlib.figure import Figure
from peers import installed_peers
from runbridge.estimators.game import Estimate, Estimator, Game, membership, solve
from runbridge.estimators.sampled.kernel import kernel
from runbridge.estimators.sampled.permutation import permutation
from runbridge.estimators.surrogate.estimator import surrogate

OURS = {"surrogate": surrogate, "kernel": kernel, "permutation": permutation}
RUNS_AN_INPUT = (4, 8, 16)
RIVALS = (
    ("surrogate", "best"),
    ("surrogate", "shap.Kernel"),
    ("surrogate", "revision 1"),
    ("kernel", "LeverageSHAP"),
    ("permutation", "shap.Permutation"),
)
DRAWN = (*OURS, "best", "LeverageSHAP", "shap.Kernel")

Errors: TypeAlias = dict[str, Array]
"""By method, the error at each of RUNS_AN_INPUT."""


def estimate(method: Callable[..., Estimator], known: KnownGame, **options: Any) -> Estimate:
    return solve(
        method(Game.of(known.size), **options),
        lambda hybrids: known.values(membership(hybrids, known.size))[:, None],
    )


def our_values(name: str, known: KnownGame, budget: int, seed: int, **options: Any) -> Array:
    return estimate(OURS[name], known, budget=budget, seed=seed, **options).contributions[:, 0]


def measure(known: KnownGame, seeds: int, recorded: Errors, only: str | None) -> Errors:
    ours = {name: partial(our_values, name) for name in OURS if only in (None, name)}
    rivals = {theirs for name, theirs in RIVALS if name in ours}
    peers = {name: peer for name, peer in installed_peers().items() if {name, "best"} & rivals}
    if "best" in recorded:
        peers, seeds = {}, 9
    if "surrogate" in ours:
        ours["revision 1"] = partial(our_values, "surrogate", revision=1)
    exact = known.shapley()
    errors = {}
    for name, method in (ours | peers).items():
        found = [
            [method(known, n * known.size, seed) for seed in range(seeds)] for n in RUNS_AN_INPUT
        ]
        errors[name] = np.median(np.linalg.norm(found - exact, axis=2), axis=1) / np.linalg.norm(
            exact
        )
    if peers and "best" in rivals:
        errors["best"] = np.min([errors[name] for name in peers], axis=0)
    return recorded | errors


def recorded_errors(folder: Path | None, known: KnownGame) -> Errors:
    if folder is None or not (folder / "peers.csv").exists():
        return {}
    lines = (folder / "peers.csv").read_text().splitlines()
    by_runs = {int(row["runs"]): row for row in csv.DictReader(lines) if row["game"] == known.name}
    rows = [by_runs.get(n * known.size, {}) for n in RUNS_AN_INPUT]
    names = [
        name for name in ("ShaplEIG", *dict(map(reversed, RIVALS))) if all(name in r for r in rows)
    ]
    return {name: np.array([float(row[name]) for row in rows]) for name in names}


def print_ratios(title: str, results: dict[str, Errors]) -> None:
    """How many times lower our error is, as a geometric mean over the budgets, then the games."""
    print(f"\n{title}")
    for ours, theirs in RIVALS:
        logs = {
            game: np.log(errors[theirs] / errors[ours]).mean()
            for game, errors in results.items()
            if ours in errors and theirs in errors
        }
        if logs:
            each = ", ".join(f"{game} {np.exp(log):.3g}" for game, log in logs.items())
            print(f"  {ours} is {np.exp(np.mean([*logs.values()])):.2f}x below {theirs}: {each}")


def draw(results: dict[str, Errors], path: Path) -> None:
    rows = -(-len(results) // 4)
    figure = Figure(figsize=(10, 0.6 + 2 * rows), layout="constrained")
    lines = {}
    for place, (game, errors) in enumerate(results.items()):
        axes = figure.add_subplot(rows, 4, place + 1, title=game, xscale="log", yscale="log")
        for colour, name in enumerate(DRAWN):
            if name in errors:
                style = f"C{colour}{'-' if name in OURS else '--'}"
                (lines[name],) = axes.plot(RUNS_AN_INPUT, errors[name], style)
        axes.minorticks_off()
        axes.set_xticks(RUNS_AN_INPUT, map(str, RUNS_AN_INPUT))
        axes.set_ylim(10 ** np.floor(np.log10(axes.get_ylim()[0])))
        axes.yaxis.set_major_formatter("{x:g}")
    figure.supxlabel("Runs an input")
    figure.supylabel("Relative error")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines))
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "accuracy"}):
        figure.savefig(path, metadata={"Date": None})


def parser_for(description: str | None, seeds: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--games", type=Path, help="a folder of .npz games, and their peers.csv")
    parser.add_argument("--variant", type=int, default=10, help="of the games that are made here")
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--most-inputs", type=int, default=50, help="skip larger games")
    return parser


def chosen_games(arguments: argparse.Namespace) -> dict[str, list[KnownGame]]:
    read = {"Games from the folder": read_games(arguments.games)} if arguments.games else {}
    made = {"Games made here": made_games, "Rough games": rough_games}
    return read | {
        title: [known for known in make(arguments.variant) if known.size <= arguments.most_inputs]
        for title, make in made.items()
    }


def main() -> None:
    parser = parser_for(__doc__, seeds=9)
    parser.add_argument("--plot", type=Path, default=Path("accuracy.svg"))
    parser.add_argument("--only", choices=OURS, help="one method and its rivals")
    arguments = parser.parse_args()
    print(f"Peers running here: {', '.join(installed_peers()) or 'none (pip install shap shapiq)'}")
    print(f"Errors at {RUNS_AN_INPUT} runs an input")
    sets, results = chosen_games(arguments), {}
    for known in (known for games in sets.values() for known in games):
        recorded = recorded_errors(arguments.games, known)
        results[known.name] = measure(known, arguments.seeds, recorded, arguments.only)
        for name, errors in results[known.name].items():
            print(f"{known.name:14}{name:22}", *(f"{error:9.3g}" for error in errors), flush=True)
    for title, games in sets.items():
        print_ratios(title, {known.name: results[known.name] for known in games})
    draw(results, arguments.plot)


if __name__ == "__main__":
    main()
