"""One figure of the forecast, fitted in several shapes, over the players that it reads."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ..exact.owen import owen_runs
from ..game import Array, Tree
from ..sampled.sampling import first_of_best
from .batches import Prospects
from .blend import Answer, blend, for_unlike_cells, keeping_sums, main_effects, standardised
from .covariance import LEAST_NOISE
from .draws import keys_of, weighted_hybrids
from .floors import Floor, found_floor
from .gaussian_process import Opinion, Process, tuned
from .plateaus import Plateau, levels_in
from .priors import (
    ANYTHING,
    FIRST_REVISION,
    NEARLY_ADDITIVE,
    SHAPES,
    SUM_OF_PRODUCTS,
    TWO_SIDES,
    prior_of,
)

STEPS = 3
GROWTH_TO_RETUNE = 1.05
LEAST_STEERING_NOISE = 1e-3
LEAST_ROUGH_MISS = 1e-5  # a smooth fit that is this close leaves a floor nothing to explain
MOST_RUNS_TO_SEEK = 400  # past this, a search for a floor is slow, and has failed many times
GROWTH_TO_SEEK = 1.3
WORST_ROUGH_MISS = 1.5  # as a multiple of the smooth fit's

Rough = TypeVar("Rough", bound=Floor | Plateau)


class Model:
    def __init__(self, signs: Array, tree: Tree | None, rows: Array, revision: int) -> None:
        """All are over the players that it reads: the first runs, the groups, the reported rows."""
        self.tree, self.rows, self.revision = tree, rows, revision
        self.size = signs.shape[1]
        untuned = prior_of(NEARLY_ADDITIVE, np.ones(self.size)).mean
        self.processes = [Process(untuned, signs, tree)]
        self.likeliest = 0
        """The place of the best process. 0 means that there is nothing left to tune."""
        self.effects = np.zeros(self.size)
        self.unit = 0.0
        self.units = np.zeros(len(signs))
        self.tuned_at = self.sought_at = 0
        self.floor: Floor | None = None
        self.plateau: Plateau | None = None
        self.rough: Floor | Plateau | None = None
        """The better of those two, if it can compete with the smooth processes."""
        self.is_complete = False

    @property
    def guide(self) -> Process:
        return self.processes[self.likeliest]

    def learn(self, signs: Array, figure: Array, growth: float = GROWTH_TO_RETUNE) -> None:
        """Take in a round. Tuning waits until the runs have grown, which keeps rounds cheap."""
        moved = figure - figure[0]
        parameters = [process.parameters for process in self.processes]
        self.is_complete = len(signs) == owen_runs(self.tree or tuple(range(self.size)))
        if self.is_complete:
            parameters, self.likeliest = [prior_of(ANYTHING, np.ones(self.size)).mean], 0
        self.processes = [Process(one, signs, self.tree) for one in parameters]
        is_due = len(signs) >= growth * self.tuned_at and moved.any() and not self.is_complete
        if is_due:
            self._tune(moved)
        self.units, self.rough = self._units(moved), None
        if self.revision > FIRST_REVISION and self.likeliest and len(signs) > 3 * self.size:
            self._fit_rough(self.units, bool(is_due))
        self.own = self.answer(figure[:, None])
        for process in self.processes:
            process.matrices.clear()  # only tuning reads them, and they are most of the memory

    def answer(
        self, values: Array, summed: Sequence[int] = (), served: Sequence[int] = (), crowd: int = 1
    ) -> Answer:
        """For the figure, in column 0, and for others. Those in `summed` add up to it, and those
        in `served` are fitted elsewhere too. `crowd` models share the time for fitting others."""
        units, spread = standardised(values)
        opinions = [process.opinion(units, self.rows) for process in self.processes]
        if self.rough:
            smooth, scale = opinions[self.likeliest], self.unit / spread[0]
            # The smooth shapes err alike at a kink, so it counts as much as all of them.
            opinions += [self._rough_opinion(self.rough, smooth, units, scale)] * len(SHAPES)
        misses = np.min([opinion.miss for opinion in opinions], axis=0)
        unlike = (misses > max(2 * misses[0], 1e-10)) & (not self.is_complete)
        unlike[list(served)] = False
        opinions += for_unlike_cells(self.guide, units, self.rows, misses, unlike, crowd)
        found, as_headline = blend(opinions, self.rows, misses, unlike, self.revision)
        if summed:  # this is the headline without the rounding error of a large base
            units[:, 0] = units[:, summed] @ spread[summed]
        shares = as_headline + keeping_sums(found.shares - as_headline, units, found.standard_error)
        doubt = spread * (not self.is_complete)
        return Answer(shares * spread, found.standard_error * doubt, found.errors * doubt)

    def prospects(self, pool: Array, count: int, worth: float = 1) -> Prospects:
        """The gains come out in the forecast's units, times `worth`, so that several add up."""
        process, values, chance = self.guide, self.units, 1.0
        if isinstance(self.rough, Plateau):  # a run that lands on it says little
            process, values = self.rough.process, self.rough.stand_ins
            chance = 0.2 + 0.8 * self.rough.chance_off(pool)
        if self.revision == FIRST_REVISION or not self.likeliest:
            return Prospects(process, pool, count)
        # With less noise than this, the gains would turn on the last bits of the arithmetic, and
        # a replay on another machine would ask for other runs.
        *terms, log_noise = process.parameters
        process = process.at(np.array([*terms, max(log_noise, np.log(LEAST_STEERING_NOISE))]))
        misses, expected = process.held_out(values[:, None])
        scale = float(self.unit**2 * np.mean(misses**2 / expected))
        return Prospects(process, pool, count, worth * scale * chance)

    def _units(self, moved: Array) -> Array:
        """The scale that the priors assume. It is fixed early, so that parameters carry over."""
        return (moved - moved[: 2 * self.size + 4].mean()) / (self.unit or 1)

    def _tune(self, moved: Array) -> None:
        untuned, *starts = self.processes
        runs, steps = len(moved), STEPS
        if not self.tuned_at:
            self.effects = main_effects(untuned.signs, moved)
            self.unit = max(np.linalg.norm(self.effects), moved.std() / 2)
            if self.revision > FIRST_REVISION and runs > max(3 * self.size, 2 * self.size + 4):
                steps *= 2  # it has had no earlier rounds to get near in
        units = self._units(moved)
        priors = [prior_of(shape, self.effects) for shape in SHAPES]
        starts = starts or [untuned.at(prior.mean) for prior in priors]
        fits = [tuned(*pair, units, steps) for pair in zip(starts, priors, strict=True)]
        costs = np.array([cost for _, cost in fits])
        self.processes = [untuned, *(fit for fit, _ in fits)]
        self.likeliest = 1 + first_of_best(np.exp(costs.min() - costs))
        self.effects = self.guide.explained.T @ (self.guide.whitener @ units)
        self.tuned_at = runs
        if self._miss(units) < LEAST_NOISE:
            self.likeliest = 0  # a perfect fit has only rounding error left to steer by

    def _miss(self, units: Array) -> float:
        return float(np.mean(self.guide.held_out(units[:, None])[0] ** 2))

    def _fit_rough(self, units: Array, is_due: bool) -> None:
        """Try a plateau, which is quick, and then a floor if the plateau does not help."""
        signs, smooth_miss = self.guide.signs, self._miss(units)
        floor, plateau, self.floor, self.plateau = self.floor, self.plateau, None, None
        if smooth_miss < LEAST_ROUGH_MISS:
            return
        if (is_due or plateau) and (levels := levels_in(signs, units)):
            smooth = self.processes[1 + SHAPES.index(SUM_OF_PRODUCTS)]
            start = (plateau.process if plateau else smooth).parameters
            prior = prior_of(SUM_OF_PRODUCTS, self.effects)
            self.plateau = Plateau(smooth.at(start), units, levels, prior, STEPS * is_due)
        if not self.plateau or self.plateau.miss > smooth_miss / 2:
            prior, floors = prior_of(TWO_SIDES, self.effects), []
            if floor:
                floors.append(floor.grown(signs, units).fitted(prior, turns=2 * is_due))
            is_settled = floors and floors[0].miss < smooth_miss / 8
            may_seek = GROWTH_TO_SEEK * self.sought_at <= len(signs) <= MOST_RUNS_TO_SEEK
            if is_due and may_seek and not is_settled:
                self.sought_at = len(signs)
                floors.append(found_floor(self.processes[1], units, self.effects, prior))
            self.floor = _closest(floors, WORST_ROUGH_MISS * smooth_miss)
        self.rough = _closest([self.plateau, self.floor], WORST_ROUGH_MISS * smooth_miss)

    def _rough_opinion(
        self, rough: Floor | Plateau, smooth: Opinion, units: Array, scale: float
    ) -> Opinion:
        """`smooth` is the guide's. `scale` turns the fit's values into the first of `units`."""
        guide = self.guide
        signs, weights = weighted_hybrids(self.size, self.tree)
        # No closed form covers a maximum. But only its small difference from the smooth fit has
        # to be summed over hybrids, so a sample of them does where all are too many.
        dual = guide.dual(rough.values)
        apart = np.concatenate(
            [
                rough.predict(piece) - guide.covariance.between(piece, guide.signs) @ dual
                for piece in np.array_split(signs, len(signs) // 256 + 1)
            ]
        )
        apart[np.isin(keys_of(signs), keys_of(guide.signs))] = 0  # both fits know these
        change = scale * (apart @ weights)
        # Other columns take the change as far as they move with the first, which keeps their sums.
        follows = units[:, 0] @ units / (units[:, 0] @ units[:, 0])
        shares = smooth.shares + np.outer(change - change.mean(), follows)
        errors = smooth.errors + np.outer(scale * rough.errors - smooth.errors[:, 0], follows)
        miss = np.mean(errors**2, axis=0)
        # However well it fits, about one pair in so many may lie on a side that no run has shown.
        share = miss / (smooth.miss + 1e-30) + 1 / len(errors)
        return Opinion(shares, smooth.variance * share, errors, miss)


def _closest(fits: Sequence[Rough | None], most: float) -> Rough | None:
    """The fit that best predicts held-out runs, if it misses them by less than `most`."""
    found = [fit for fit in fits if fit and fit.miss < most]
    misses = np.array([fit.miss for fit in found])
    return found[first_of_best(1 / (misses + 1e-30))] if found else None
