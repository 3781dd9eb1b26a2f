"""Ask every method what it needs, tell it the values, and repeat. There is no I/O here."""

import math
import struct
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...errors import RunbridgeError, StudyError
from ...estimators.exact.averages import unions
from ...estimators.game import Array, Ask, Estimate, Hybrid, Point, members
from ...estimators.methods import METHODS
from ...estimators.sums.parts import restrict, with_linked
from ...store import Value
from ...workers.formats.outputs import figures_of
from ...workers.runners.forecast import describe
from ...workers.runs import Run
from ..study.structure import Structure
from ..study.units import Units
from .columns import Columns
from .players import Players, lineup

KeyOf = Callable[[Run], bytes]
_LINEAR_ALGEBRA = ThreadpoolController().select(user_api="blas")


class RunningEstimator:
    """One method at work on one part of the forecast."""

    def __init__(self, method: str, part: str, lineup: Players, reads: int, key_of: KeyOf) -> None:
        self.method, self.part = method, part
        reading = [place for place, player in enumerate(lineup.players) if player.inputs & reads]
        self.players = with_linked(lineup.game, reading)
        self.game = restrict(lineup.game, self.players)
        self.inputs = [lineup.players[player].inputs & reads for player in self.players]
        self._key_of = key_of
        self._by_octet = [unions(self.inputs[n : n + 8]) for n in range(0, len(self.inputs), 8)]
        self.ask: Ask | None = None
        self.estimate: Estimate | None = None
        self.runs: list[Run] = []
        self.keys: list[bytes] = []
        self.asked: dict[Run, bytes] = {}
        """The runs of every round so far. `runs` and `keys` are those of the current one."""

    def start(self, options: dict[str, Any], headline_cells: tuple[int, ...], units: Units) -> None:
        cells = () if self.game.has_gradient else headline_cells
        game = replace(self.game, headline_cells=cells, amount=units.amount)
        self.estimate, self.asked = None, {}
        self._estimator = METHODS[self.method].function(game, **options)
        self.tell(None)

    def tell(self, values: Array | None) -> None:
        try:
            # More threads are slower on such small matrices, and their number changes last bits.
            with _LINEAR_ALGEBRA.limit(limits=1):
                ask = next(self._estimator) if values is None else self._estimator.send(values)
        except StopIteration as finished:
            self.ask, self.estimate, self.runs, self.keys = None, finished.value, [], []
            return
        if values is not None or self.ask is None or ask.hybrids != self.ask.hybrids:
            self.runs = list(map(self._run, ask.hybrids))
            self.keys = list(map(self._key_of, self.runs))
        self.ask = ask
        self.asked.update(zip(self.runs, self.keys, strict=True))

    def _run(self, hybrid: Hybrid) -> Run:
        switched = 0
        if not isinstance(hybrid, Point):
            for octet in self._by_octet:
                switched |= octet[hybrid & 255]
                hybrid >>= 8
            return Run(self.part, switched)
        between = []
        for inputs, fraction in zip(self.inputs, hybrid.fractions, strict=True):
            if fraction == 1:
                switched |= inputs
            elif fraction:
                between += [(place, float(fraction)) for place in members(inputs)]
        gradient = hybrid.along is not None
        return Run(self.part, switched, tuple(sorted(between)), hybrid.baseline, gradient)


class Planner:
    """It refuses a bad method or option when it is made, which is before any run."""

    def __init__(self, structure: Structure, key_of: KeyOf, units: Units | None = None) -> None:
        self.structure = structure
        self._units = units or Units()
        self.values: dict[bytes, Value] = {}
        self.columns: Columns | None = None
        self.lineups = {method: lineup(structure, method) for method in structure.methods}
        reads = {part: sum(1 << n for n in places) for part, places in structure.parts.items()}
        ends = {part: (Run(part, 0), Run(part, reads[part] & structure.changed)) for part in reads}
        self._ends = {part: (key_of(runs[0]), key_of(runs[1])) for part, runs in ends.items()}
        self.endpoints = {run: key_of(run) for runs in ends.values() for run in runs}
        self.booked: set[bytes] = set()
        """The keys of the runs that booked figures stand in for."""
        for key, figure in zip(self._ends[min(reads)], structure.accepted or (), strict=False):
            self.booked.add(key)
            self.values[key] = Value(key, b"", None, struct.pack("<d", figure), None, 0.0, "")
        inquiries = (
            RunningEstimator(method, part, self.lineups[method], reads[part], key_of)
            for method in structure.methods
            for part in reads
            if any(player.inputs & reads[part] for player in self.lineups[method].players)
        )
        self.inquiries = list(inquiries)
        self._admitted: set[tuple[str, str | None]] = set()
        self._start(gap=1.0)  # no first round depends on the tolerance

    @property
    def is_done(self) -> bool:
        return self.columns is not None and all(one.estimate for one in self.inquiries)

    def wanted(self, endpoints_only: bool = False) -> dict[bytes, Run]:
        """The runs that are asked for and whose values have not been told."""
        asked = {key: run for run, key in self.endpoints.items()}
        for inquiry in [] if endpoints_only else self.inquiries:
            asked.update(zip(inquiry.keys, inquiry.runs, strict=True))
        return {key: run for key, run in asked.items() if key not in self.values}

    def asked(self, method: str | None = None) -> dict[Run, bytes]:
        """The runs of all rounds so far, of one method or of all."""
        runs = dict(self.endpoints)
        for inquiry in self.inquiries:
            runs |= inquiry.asked if method in (None, inquiry.method) else {}
        return (
            {r: key for r, key in runs.items() if key not in self.booked} if self.booked else runs
        )

    def may_follow(self, method: str | None = None) -> Counter[str]:
        """By part, how many more runs later rounds may ask for, at most."""
        counts: Counter[str] = Counter()
        for one in self.inquiries:
            if one.ask and one.ask.most_runs and method in (None, one.method):
                counts[one.part] += max(0, one.ask.most_runs - len(one.asked))
        return counts

    def uncertainty(self) -> float | None:
        asks = [one.ask for one in self.inquiries if one.ask]
        return max((ask.uncertainty for ask in asks if ask.uncertainty is not None), default=None)

    def tell(self, values: Mapping[bytes, Value]) -> None:
        """Take in values, and let every method go as far as they allow."""
        self.values.update(values)
        if self.columns is None and not self._find_columns():
            return
        while ready := [one for one in self.inquiries if one.ask and self._has_all(one.keys)]:
            self._advance(ready[0])

    def ends(self, part: str | None = None) -> Array:
        """The before and after runs by column, of one part or of the whole forecast."""
        assert self.columns
        matrices = [
            self.columns.matrix(name, [self.values[key] for key in keys])
            for name, keys in self._ends.items()
            if part in (None, name)
        ]
        return np.sum(matrices, axis=0)

    def tolerance(self, method: str, gap: float) -> float | None:
        """The method's tolerance in the forecast's units."""
        tolerance = self.structure.methods[method].get("tolerance")
        if isinstance(tolerance, str):
            return float(tolerance.strip()[:-1]) / 100 * abs(gap)
        return tolerance

    def _has_all(self, keys: list[bytes]) -> bool:
        return all(map(self.values.__contains__, keys))

    def _find_columns(self) -> bool:
        """Booked figures have no labels, so the first round then has to show what they are."""
        first = {part: list(keys) for part, keys in self._ends.items()}
        if self.booked:
            rounds = [key for one in self.inquiries for key in one.keys]
            first = {part: [k for k in rounds if k not in self.booked][:1] for part in first}
        if not all(map(self._has_all, first.values())):
            return False
        found = {part: [self.values[key] for key in keys] for part, keys in first.items()}
        self.columns = Columns(self.structure, found)
        self._restart()
        return True

    def _restart(self) -> None:
        before, after = self.ends()[:, 0]
        self._start(after - before)

    def _start(self, gap: float) -> None:
        outputs = self.columns.outputs() if self.columns else None
        cells = tuple(1 + place for place in outputs.in_headline) if outputs else ()
        for method, given in self.structure.methods.items():
            inquiries = [one for one in self.inquiries if one.method == method]
            for place, inquiry in enumerate(inquiries):
                options = {name: value for name, value in given.items() if name != "order"}
                if isinstance(given.get("tolerance"), str) and not gap:
                    raise StudyError(
                        f"The tolerance of {method} is {given['tolerance']} of the gap, but the "
                        "gap is zero. Give the tolerance as an amount."
                    )
                if (tolerance := self.tolerance(method, gap)) is not None:
                    # The errors of sampled parts add in quadrature; residuals simply add.
                    count = len(inquiries)
                    options["tolerance"] = tolerance / (
                        math.sqrt(count) if "seed" in given else count
                    )
                if "seed" in given:  # parts are sampled independently
                    options["seed"] = given["seed"] * len(inquiries) + place
                try:
                    inquiry.start(options, cells, self._units)
                except RunbridgeError as error:
                    if len(self.structure.parts) == 1:
                        raise
                    raise type(error)(f"For the stage {inquiry.part}: {error}") from None

    def _advance(self, inquiry: RunningEstimator) -> None:
        assert self.columns and inquiry.ask
        values = [self.values[key] for key in inquiry.keys]
        width = self.columns.count
        names = tuple(one.name for one in self.structure.inputs)
        for run, value in zip(inquiry.runs, values, strict=True):
            shape = inquiry.part, value.labels
            if shape not in self._admitted and value.labels and not run.gradient:
                self.columns.admit(*shape, f"the one with {describe(run, names)}")
                self._admitted.add(shape)
        if self.columns.count > width:
            self._restart()  # a label has appeared, and every round needs its column
        elif inquiry.game.has_gradient:
            inquiry.tell(self._headlines(inquiry, values, names))
        else:
            inquiry.tell(self.columns.matrix(inquiry.part, values))

    def _headlines(
        self, inquiry: RunningEstimator, values: list[Value], names: tuple[str, ...]
    ) -> Array:
        """The headline of each run, or the derivative that was asked for in its place."""
        assert self.columns and inquiry.ask
        found = np.empty((len(values), 1))
        for row, (hybrid, value) in enumerate(zip(inquiry.ask.hybrids, values, strict=True)):
            if isinstance(hybrid, Point) and hybrid.along is not None:
                slopes = figures_of(value.labels, value.numbers)
                moving = members(inquiry.inputs[hybrid.along])
                found[row] = sum(slopes[names[place],] for place in moving)
            else:
                found[row] = self.columns.matrix(inquiry.part, [value])[0, 0]
        return found
