"""How busy the workers are kept, and how fast runs go through Ray and a durable SQLite store.

    python benchmarks/speed.py [busy] [rate] [scale]

Each figure stands beside a peer's from the same run. Ray's start-up is reported apart.
"""

import argparse
import itertools
import random
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import joblib
import runbridge

SLEEPING_WORKERS = 32


def sides(inputs: int) -> list[dict[str, float]]:
    return [{f"x{n}": float(side * 2**n) for n in range(inputs)} for side in (0, 1)]


def trivial(**inputs: float) -> float:
    return sum(inputs.values())


def sleep(seconds: float, uneven: bool, log: str, **inputs: float) -> float:
    """Uneven runs take from a tenth to nearly twice the mean."""
    began = time.time()
    time.sleep(seconds * (random.Random(sum(inputs.values())).uniform(0.1, 1.9) if uneven else 1))
    with open(log, "a") as file:
        print(began, time.time(), file=file)
    return sum(inputs.values())


def busy_share(log: Path, workers: int) -> float:
    """From when every worker first has a run, after the two endpoints, until the last starts."""
    spans = sorted(tuple(map(float, line.split())) for line in log.read_text().splitlines())[2:]
    events = sorted(
        (moment, step) for span in spans for moment, step in zip(span, (1, -1), strict=True)
    )
    running = itertools.accumulate(step for _, step in events)
    start = next(
        moment for (moment, _), count in zip(events, running, strict=True) if count >= workers
    )
    end = spans[-1][0]
    worked = sum(max(0, min(ended, end) - max(began, start)) for began, ended in spans)
    return worked / (workers * (end - start))


def bare_loop(workers: int, runs: int, constants: dict[str, object]) -> None:
    """One call in flight on each actor, and nothing stored."""
    import ray

    @ray.remote(num_cpus=1)
    class Sleeper:
        def call(self, number: int) -> float:
            return sleep(**constants, x=number)

    numbers = iter(range(runs))
    actors = [Sleeper.remote() for _ in range(workers)]
    flying = {actor.call.remote(next(numbers)): actor for actor in actors}
    while flying:
        (done,), _ = ray.wait(list(flying))
        ray.get(done)
        actor = flying.pop(done)
        if (number := next(numbers, None)) is not None:
            flying[actor.call.remote(number)] = actor
    for actor in actors:
        ray.kill(actor)


def busy(folder: Path) -> None:
    print("run      workers  durations  runbridge busy  bare Ray loop busy")
    cases = [(1, 2, 5), (0.05, 2, 9), (1, SLEEPING_WORKERS, 10), (0.05, SLEEPING_WORKERS, 14)]
    for (seconds, workers, inputs), uneven in itertools.product(cases, (False, True)):
        ours, bare = (folder / f"{name}-{seconds}-{workers}-{uneven}" for name in ("ours", "bare"))
        constants = {"seconds": seconds, "uneven": uneven, "log": str(ours)}
        before, after = (side | constants for side in sides(inputs))
        store = ours.with_name(f"{ours.name}.db")
        runbridge.attribute(
            sleep, before, after, "exact", store=store, workers=workers, progress=False
        )
        bare_loop(workers, 2**inputs, constants | {"log": str(bare)})
        print(
            f"{seconds * 1000:5.0f} ms {workers:7}  {'uneven' if uneven else 'even':9}  "
            f"{busy_share(ours, workers):14.1%}  {busy_share(bare, workers):18.1%}",
            flush=True,
        )


def timed(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def study(folder: Path, inputs: int, **options: object) -> runbridge.Result:
    store = folder / f"{inputs}.db"
    return runbridge.attribute(
        trivial, *sides(inputs), "exact", store=store, progress=False, **options
    )


def rate(folder: Path) -> None:
    runs, (before, after) = 2**16, sides(16)
    cached = joblib.Memory(folder / "joblib", verbose=0).cache(trivial)

    def with_joblib() -> None:
        for values in itertools.product(*zip(before.values(), after.values(), strict=True)):
            cached(**dict(zip(before, values, strict=True)))

    study(folder, 2, workers=2)  # imports
    print(f"{runs:,} trivial runs  runbridge a second  joblib.Memory a second  ratio  driver CPU")
    for name in ("first time", "replay"):
        cpu = time.process_time()
        ours = timed(lambda: study(folder, 16, workers=2))
        cpu = time.process_time() - cpu
        theirs = timed(with_joblib)
        print(
            f"{name:19}  {runs / ours:18,.0f}  {runs / theirs:22,.0f}  {theirs / ours:5.1f}  "
            f"{cpu / runs * 1e6:7.0f} µs",
            flush=True,
        )
    constants = {"seconds": 0.2, "uneven": False, "log": str(folder / "unbatched")}
    cpu = time.process_time()
    runbridge.attribute(
        sleep,
        *(side | constants for side in sides(8)),
        "exact",
        store=folder / "unbatched.db",
        workers=4,
        progress=False,
    )
    print(
        f"Driver CPU for a run that goes alone: {(time.process_time() - cpu) / 2**8 * 1e3:.1f} ms"
    )


def measured(folder: Path, inputs: int) -> tuple[float, float]:
    """Seconds, and megabytes above what the imports take. Each is measured in a new process."""
    study(folder, 2, executor="inline")
    base = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = timed(lambda: study(folder, inputs, executor="inline"))
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - base) / 1024


def scale(folder: Path) -> None:
    print("runs       pass        µs a run  KB a run")
    for inputs, name in itertools.product((16, 19, 20), ("first time", "replay")):
        # A spawned process would inherit this one's peak of memory, which hides its own.
        with ProcessPoolExecutor(1, get_context("forkserver")) as process:
            seconds, megabytes = process.submit(measured, folder, inputs).result()
        runs = 2**inputs
        print(
            f"{runs:9,}  {name:10}  {seconds / runs * 1e6:8.0f}  {megabytes * 1024 / runs:8.2f}",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (busy, rate, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    from runbridge.workers.executors.ray_runtime import connected

    for name in parser.parse_args().parts or parts:
        cpus = SLEEPING_WORKERS if name == "busy" else 4
        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder, connected(None, cpus, False, print):
            print(f"\nRay started in {time.perf_counter() - began:.1f} s.", file=sys.stderr)
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
