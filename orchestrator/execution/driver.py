"""The one loop that turns runs into stored values: claim, hand out, collect, record."""

import json
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache

from ...errors import RunError, listing
from ...store import Failure, Value
from ...workers.formats.intermediates import suffix_of
from ...workers.formats.outputs import read_labels
from ...workers.runs import Executor, Failed, IntermediateResult, Outcomes, Run, Task
from .backlog import Backlog
from .failures import failure_report, hybrid_of
from .progress import Progress, Tally
from .session import Session

MOST_FAILURES_IN_A_ROW = 50
MOST_FAILURES_AT_THE_START = 20
LONGEST_STRIDE = 4096
POLL_SECONDS = 0.3
RESULTS_IN_MEMORY = 16


class Driver:
    def __init__(
        self, session: Session, start_executor: Callable[[], Executor], progress: Progress
    ) -> None:
        self.executed: set[bytes] = set()
        self._session, self._store, self._keys = session, session.store, session.keys
        self._forecast = session.study.forecast
        self._start_executor, self._progress = start_executor, progress
        self._executor: Executor | None = None
        self._backlog = Backlog(list(self._forecast.stages))
        self._attempts: Counter[bytes] = Counter()
        self._failures: list[tuple[Run, Failure]] = []
        self._failures_left = MOST_FAILURES_AT_THE_START
        self._waited_for: set[str] = set()
        self._polled = self._shown = 0.0
        self._content = lru_cache(RESULTS_IN_MEMORY)(self._store.artifact)

    def close(self) -> None:
        if self._executor:
            self._executor.close()

    def obtain(self, runs: Mapping[bytes, Run]) -> dict[bytes, Value]:
        """The runs' values: from the store, from another driver, or evaluated here."""
        values = self._session.values
        # Keys are hashes, so this order is a shuffle: a streak of failures then means that nearly
        # every run fails, and the runs made so far are a fair guide to the time left.
        for key in sorted(self._session.look_up(runs)):
            self._add(key, runs[key])
        self._failures_left = MOST_FAILURES_AT_THE_START
        while self._backlog.runs and (self._failures_left > 0 or self._holding()):
            self._step()
        self._show(force=True)
        if self._failures:
            raise RunError(failure_report(self._session, self._failures, len(self._backlog.runs)))
        return {key: values[key] for key in runs}

    def _add(self, key: bytes, run: Run) -> None:
        if key in self._backlog.runs:
            return
        awaits = []
        for earlier_key, earlier in self._keys.upstream(run):
            if not (earlier_key in self._backlog.runs or self._session.has_result(earlier_key)):
                self._add(earlier_key, earlier)
            if earlier_key in self._backlog.runs:
                awaits.append(earlier_key)
        self._backlog.add(key, run, awaits)

    def _holding(self) -> int:
        return self._executor.holding if self._executor else 0

    def _step(self) -> None:
        waiting = self._backlog.waiting() if self._failures_left > 0 else {}
        if self._executor and self._failures_left <= 0:
            for task in self._executor.give_back():
                self._backlog.add(task.key, task.run)
        if not (waiting or self._holding()):
            time.sleep(POLL_SECONDS)
        if waiting or self._executor:  # even with nothing to do, so that idle workers are let go
            self._executor = self._executor or self._start_executor()
            self._record(self._executor.step(waiting, self._take))
        if self._backlog.elsewhere and time.monotonic() - self._polled >= POLL_SECONDS:
            self._poll()
        self._show()

    def _take(self, stage: str, most: int) -> list[Task]:
        mine, runs = self._claim(stage, most) if self._failures_left > 0 else [], self._backlog.runs
        if not self._forecast.stages[stage].upstream:
            return [Task(key, runs[key]) for key in mine]
        return [task for key in mine if (task := self._with_results(key, runs[key]))]

    def _claim(self, stage: str, most: int) -> list[bytes]:
        """Strides lengthen, to get past what other drivers have done or hold."""
        values, mine, stride = self._session.values, [], most
        while len(mine) < most and (keys := self._backlog.take(stage, stride)):
            # A run whose value is stored is here for its lost result, and needs no claim.
            wanted = [key for key in keys if key not in values]
            refused = set(wanted).difference(self._store.claim(wanted))
            self._backlog.elsewhere += [key for key in keys if key in refused]
            mine += [key for key in keys if key not in refused]
            stride = min(2 * stride, LONGEST_STRIDE)
        self._store.release(mine[most:])
        for key in mine[most:]:
            self._backlog.add(key, self._backlog.runs[key])
        return mine[:most]

    def _with_results(self, key: bytes, run: Run) -> Task | None:
        """None if a result that it reads turns out lost. That is then recomputed first."""
        results, lost = {}, []
        for earlier_key, earlier in self._keys.upstream(run):
            value = self._session.values[earlier_key]
            if value.artifact and (content := self._content(value.artifact)) is not None:
                results[earlier.stage] = IntermediateResult(
                    read_labels(value.labels or "").form or "", content
                )
                continue
            lost.append(earlier_key)
            self._add(earlier_key, earlier)
        if not lost:
            return Task(key, run, results)
        self._content.cache_clear()
        self._backlog.add(key, run, lost)
        return None

    def _poll(self) -> None:
        """Take the values that other drivers have recorded, and try again to claim the rest."""
        keys, self._backlog.elsewhere = self._backlog.elsewhere, []
        found = self._store.values(keys)
        self._session.values.update(found)
        held = set(self._store.claim([key for key in keys if key not in found]))
        for key in keys:
            if key in found:
                self._backlog.finish(key)
            elif key in held:
                self._backlog.add(key, self._backlog.runs[key])
            else:
                self._backlog.elsewhere.append(key)
        self._polled = time.monotonic()

    def _record(self, batches: list[Outcomes]) -> None:
        values, logs = [], {}
        for batch in batches:
            self._fail_wrong_shapes(batch)
            if batch.waited_for - self._waited_for:
                self._waited_for |= batch.waited_for
                self._progress.notify(
                    f"Runs overwrite the same file ({listing(batch.waited_for)}), so they take "
                    "turns. To run them at once, give each a tempfile.TemporaryDirectory()."
                )
            if batch.finished:
                if batch.in_a_copy:
                    self._session.undeclared.note_absence(batch.stage, batch.host)
                self._session.undeclared.note(batch.stage, batch.reads)
                self._failures_left = MOST_FAILURES_IN_A_ROW
            values += self._values(batch)
            logs |= {finished.key: finished.log for finished in batch.finished if finished.log}
        if values:
            self._keep(values, logs)
        for batch in batches:
            for failed in batch.failed:
                self._fail(failed, batch.host)
        if any(batch.interrupted for batch in batches):
            raise KeyboardInterrupt

    def _fail_wrong_shapes(self, batch: Outcomes) -> None:
        """A value is for good, so one that does not fit the endpoints' must not become one."""
        columns = self._session.planner.columns
        stage = self._forecast.stages[batch.stage]
        if not (columns and stage.summed) or stage.rows:
            return
        values = [one for one in batch.finished if not self._backlog.runs[one.key].gradient]
        for labels in {one.labels for one in values}:
            try:
                columns.check(batch.stage, labels)
            except RunError as error:
                wrong = [one for one in values if one.labels == labels]
                batch.failed += [Failed(one.key, str(error), one.log) for one in wrong]
                batch.finished = [one for one in batch.finished if one not in wrong]

    def _values(self, batch: Outcomes) -> list[Value]:
        results = [one.kept for one in batch.finished if one.kept]
        digests = iter(self._store.put_artifacts([(r.content, suffix_of(r.form)) for r in results]))
        identity, host, now = self._keys.identities[batch.stage], batch.host, time.time()
        return [
            Value(key, identity, labels, numbers, kept and next(digests), seconds, host, False, now)
            for key, labels, numbers, kept, seconds, _ in batch.finished
        ]

    def _keep(self, values: list[Value], logs: dict[bytes, str]) -> None:
        earlier = {value.key: value for value in self._store.record(values, logs)}
        for value in values:
            stored = self._session.values[value.key] = earlier.get(value.key, value)
            if stored.artifact != value.artifact and not self._session.has_result(value.key):
                run = self._backlog.runs[value.key]
                raise RunError(
                    f"The result of {self._forecast.describe(run)} was lost or pruned, and "
                    "computing it again gave another. Make the stage reproducible (fix its seed; "
                    "write no clock times), and give it a new `version`."
                )
            self._backlog.finish(value.key)
            self.executed.add(value.key)

    def _fail(self, failed: Failed, host: str) -> None:
        run = self._backlog.runs[failed.key]
        self._attempts[failed.key] += 1
        if self._attempts[failed.key] <= self._forecast.stages[run.stage].retries:
            self._backlog.add(failed.key, run)
            return
        failure = Failure(
            failed.key,
            self._forecast.study,
            run.stage,
            json.dumps(hybrid_of(run, self._forecast.inputs)),
            failed.error,
            failed.log,
            self._attempts[failed.key],
            host,
        )
        self._store.record_failures([failure])
        self._failures.append((run, failure))
        self._failures_left -= 1
        self._backlog.drop(failed.key)

    def _show(self, force: bool = False) -> None:
        if not force and time.monotonic() - self._shown < 0.1:
            return
        self._shown = time.monotonic()
        planned, left = len(self._session.needed), len(self._backlog.runs)
        tally = Tally(
            planned=planned,
            reused=max(0, len(self._session.values) - len(self.executed)),
            executed=len(self.executed),
            failed=len(self._failures),
            left=left,
            may_follow=self._session.planner.may_follow().total(),
            workers=self._executor.workers if self._executor else 0,
            uncertainty=self._session.planner.uncertainty(),
        )
        self._store.announce(self._forecast.study, self._progress.update(tally))
        if self._executor:
            figures = {"planned": planned, "reused": tally.reused, "failed": tally.failed}
            self._executor.publish(figures | {"done": tally.done})
