"""The exact answer when the budget allows it, and otherwise the best estimate of the same thing."""

from dataclasses import replace
from functools import partial

from .exact.shapley import every_coalition, exact
from .game import MOST_RUNS, Estimator, Game
from .sampled.kernel import kernel
from .sampled.permutation import permutation
from .sampled.sampling import DEFAULT_BUDGET
from .surrogate.estimator import surrogate
from .surrogate.priors import LATEST_REVISION


def auto(
    game: Game,
    *,
    budget: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    revision: int = LATEST_REVISION,
) -> Estimator:
    most = min(DEFAULT_BUDGET if budget is None else budget, MOST_RUNS)
    if coalitions := every_coalition(game, most):
        estimate = yield from exact(game)
        estimate = replace(estimate, tolerance_met=None if tolerance is None else True)
        reason = f"its {len(coalitions):,} runs fit the budget of {most:,}"
    else:
        fitted = partial(surrogate, revision=revision)
        method = permutation if any(game.requires) else kernel if game.by_row else fitted
        estimate = yield from method(game, budget=budget, tolerance=tolerance, seed=seed)
        reason = f"exact needs more than {most:,} runs"
        if any(game.requires):
            reason += ", and the surrogate cannot honour `requires`"
        elif game.by_row:
            reason += ", and the surrogate cannot attribute rows"
    return replace(estimate, notes=(f"auto chose {estimate.method}: {reason}.", *estimate.notes))
