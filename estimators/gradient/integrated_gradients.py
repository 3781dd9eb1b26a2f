"""Integrated Gradients along the straight path (Sundararajan et al., 2017; Mei and Lin, 2.3)."""

from ..exact.precedence import refuse_requires
from ..game import Estimator, Game
from .paths import Path, refuse_obstacles
from .quadrature import Quadrature


def integrated_gradients(
    game: Game,
    *,
    points: int | None = None,
    rule: str = "gauss-legendre",
    step: float | None = None,
    tolerance: float | None = None,
    budget: int | None = None,
) -> Estimator:
    method = "integrated_gradients"
    refuse_obstacles(game, method)
    refuse_requires(game, method)
    quadrature = Quadrature(game, rule, step, tolerance, budget)
    usual = 16 if game.has_gradient else 8
    quadrature.choose_points(method, points, usual, paths=1, ends=2)
    contributions = yield from quadrature.integrate([Path(game.size, tuple(range(game.size)))])
    return quadrature.estimate(method, "straight_path", contributions)
