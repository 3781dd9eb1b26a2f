"""A surrogate of the forecast, whose Shapley values stand in for the forecast's own."""

from ..errors import StudyError
from .game import Estimator, Game
from .kernel import Regression
from .precedence import refuse_requires
from .sampling import sample


def surrogate(
    game: Game,
    *,
    budget: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    batch: int | None = None,
) -> Estimator:
    refuse_requires(game, "surrogate")
    if batch is not None and batch < 2:
        raise StudyError(f"The batch is {batch}. Give 2 or more runs a round, or leave it out.")

    def start(random):  # noqa: ANN001, ANN202
        linear = Regression(game, random)
        linear.adaptive = True
        return linear

    return sample(game, "surrogate", "shapley", start, budget, tolerance, seed)
