"""Forecasts of a vector of numbers, evaluated for the gradient methods as the driver would."""

import numpy as np
from runbridge.estimators.game import Game, Point, membership


class Model:
    """Counts distinct runs and rounds, and holds an estimator to its side of the contract."""

    def __init__(self, forecast, before, after, gradient=None, references=()):
        self.forecast, self.gradient = forecast, gradient
        self.baselines = np.array([before, *references], float)
        self.after = np.array(after, float)
        self.runs, self.asks = set(), []

    def game(self, **fields):
        return Game.of(len(self.after), has_gradient=self.gradient is not None, **fields)

    def solve(self, method, game=None, **options):
        estimator = method(game or self.game(), **options)
        try:
            ask = next(estimator)
            while True:
                assert not self.asks or self.asks[-1].most_runs is not None
                self.asks.append(ask)
                values = np.array([np.atleast_1d(self.value(hybrid)) for hybrid in ask.hybrids])
                assert len(self.runs) <= (ask.most_runs or np.inf)
                assert len(self.runs) <= (options.get("budget") or np.inf)
                ask = estimator.send(values.astype(float))
        except StopIteration as finished:
            return finished.value

    def value(self, hybrid):
        if not isinstance(hybrid, Point):
            hybrid = Point(tuple(membership([hybrid], len(self.after))[0].tolist()))
        assert min(hybrid.fractions) >= 0 and max(hybrid.fractions) <= 1
        self.runs.add((hybrid.fractions, hybrid.baseline, hybrid.along is None))
        start = self.baselines[hybrid.baseline]
        change = self.after - start
        inputs = start + np.array(hybrid.fractions) * change
        if hybrid.along is None:
            return self.forecast(*inputs)
        return self.gradient(*inputs)[hybrid.along] * change[hybrid.along]

    def residual(self, estimate):
        gap = np.atleast_1d(self.forecast(*self.after)) - self.forecast(*self.baselines[0])
        return gap[0] - estimate.contributions[:, 0].sum()
