"""A run's key: a hash of what is computed, and of nothing else.

Stored values are found by these keys, so their recipe may change only with `_VERSION`.
"""

from collections.abc import Mapping
from hashlib import sha256

import pandas as pd

from ...workers.hybrids.arguments import Argument, MixedFile, Split, Whole
from ...workers.hybrids.split_table import digest_of_end
from ...workers.identity.digest import digest
from ...workers.runners.forecast import Stage
from ...workers.runs import Run, Selection
from ..study.loaded import LoadedStudy
from ..study.spec import FORECAST

_VERSION = b"runbridge key 1\0"


class Keys:
    def __init__(self, study: LoadedStudy, identities: Mapping[str, bytes]) -> None:
        self.identities = identities
        self._study = study
        self._received: dict[str, list[_Received]] = {}
        self._upstream: dict[str, dict[str, str]] = {}
        for name, stage in study.forecast.stages.items():
            received = (_Received(one, stage, study) for one in study.forecast.arguments_of(stage))
            self._received[name] = sorted(received, key=lambda one: one.name)
            self._upstream[name] = dict(sorted((stage.parameters[up], up) for up in stage.upstream))
        self._upstream_keys: dict[Run, bytes] = {}
        self._row_output = None
        if output := study.forecast.stages[list(study.stages)[-1]].rows:
            column = None if output.headline == "sum" else output.headline
            self._row_output = digest(("rows", study.spec.inputs[output.table].key, column))

    def key(self, run: Run) -> bytes:
        stage, switched, between, baseline, gradient, rows = run
        if between or baseline or rows:
            tokens = [one.token(run) for one in self._received[stage]]
        else:
            tokens = [one[switched & one.reads] for one in self._received[stage]]
        if self._upstream[stage]:
            tokens += map(_token, self._upstream[stage], (key for key, _ in self.upstream(run)))
        if gradient:
            tokens.append(self._direction(run))
        if self._row_output and stage == FORECAST:
            tokens.append(self._row_output)
            if rows and rows.starts is not None:
                tokens.append(rows.starts.astype("<i8").tobytes())
        return sha256(_VERSION + self.identities[stage] + b"".join(tokens)).digest()

    def upstream(self, run: Run) -> list[tuple[bytes, Run]]:
        """The runs whose results this one reads."""
        found = []
        for stage in self._upstream[run.stage].values():
            earlier = run.seen_by(stage, self._study.reads[stage])
            if earlier not in self._upstream_keys:
                self._upstream_keys[earlier] = self.key(earlier)
            found.append((self._upstream_keys[earlier], earlier))
        return found

    def with_upstream(self, runs: Mapping[bytes, Run]) -> dict[bytes, Run]:
        """These runs and all that they depend on."""
        found = dict(runs)
        unvisited = [run for run in runs.values() if self._upstream[run.stage]]
        while unvisited:
            for key, earlier in self.upstream(unvisited.pop()):
                if key not in found:
                    found[key] = earlier
                    unvisited.append(earlier)
        return found

    def _direction(self, run: Run) -> bytes:
        """A derivative is along each input's change, so it depends on both ends of every one."""
        forecast = self._study.forecast
        function = forecast.stages[run.stage].gradient
        ends = [
            (name, one[1 << place & one.reads], one.token(Run(run.stage, 0, (), run.baseline)))
            for one in self._received[run.stage]
            for place, name in enumerate(forecast.inputs)
            if (one.reads & forecast.continuous) >> place & 1
        ]
        return digest(("gradient", function and function.code.digest, sorted(ends)))


class _Received(dict[int, bytes]):
    """The token of an argument's content, by which of its inputs are switched."""

    def __init__(self, argument: Argument, stage: Stage, study: LoadedStudy) -> None:
        self.reads = argument.reads
        self._argument = argument
        self._selections: dict[Selection, bytes] = {}
        loaded = study.arguments[argument.name]
        self._digests = loaded.digests
        if isinstance(argument, Split) and argument is not loaded.argument:
            self._digests = tuple(map(digest_of_end, (argument.table.before, argument.table.after)))
        is_table = isinstance(argument, Split) or (
            isinstance(argument, Whole) and isinstance(argument.after, pd.DataFrame)
        )
        suffix = argument.table_suffix if stage.runner.takes_files and is_table else ""
        self.name = stage.parameters[argument.name] + suffix

    def __missing__(self, switched: int) -> bytes:
        self[switched] = self.token(Run("", switched))
        return self[switched]

    def token(self, run: Run) -> bytes:
        return _token(self.name, self._content(run))

    def _content(self, run: Run) -> bytes:
        argument, after = self._argument, self._digests[-1]
        if isinstance(file := argument.file(run), MixedFile):
            return file.mixture.digest(file.switched)
        if isinstance(argument, Split) and run.rows and run.rows.inputs & self.reads:
            if run.rows not in self._selections:
                self._selections[run.rows] = self._selected(argument, run.rows)
            return self._selections[run.rows]
        if isinstance(argument, Split):
            recipe = argument.table.recipe(argument.fractions(run))
            ends = {("before",): self._digests[0], ("after",): after}
            return ends.get(recipe) or argument.table.digest_of_mixture(recipe)
        assert isinstance(argument, Whole)
        start, fraction = self._digests[run.baseline], run.fraction(argument.position)
        if fraction in (0, 1) or start == after:
            return after if fraction else start
        return sha256(start + after + repr(fraction).encode()).digest()

    def _selected(self, table: Split, rows: Selection) -> bytes:
        """A piece of the table goes by its content, so it outlasts a change to other rows. A
        sample would be drawn anew after any change, and is not worth building."""
        if rows.starts is not None:
            return digest(table.book.build(rows))
        return sha256(b"".join(self._digests) + repr((rows.parts, rows.name)).encode()).digest()


def _token(name: str, content: bytes) -> bytes:
    return sha256(content + name.encode("utf-8", "surrogatepass")).digest()
