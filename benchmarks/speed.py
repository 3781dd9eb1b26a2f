"""How busy the workers are kept, and how fast runs go through Ray and a durable SQLite store.

    python benchmarks/speed.py [busy] [fresh] [rate] [scale] [warm_up] [loans]

Each figure stands beside a peer's from the same run. Ray's start-up is reported apart.
"""

import argparse
import inspect
import itertools
import json
import random
import resource
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import psutil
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


def study_file(
    folder: Path,
    function: Callable[..., float],
    inputs: int,
    settings: str = "",
    **constants: object,
) -> runbridge.Study:
    """The function in a file of its own."""
    folder.mkdir()
    (folder / "model.py").write_text("import random, time\n" + inspect.getsource(function))
    before, after = (side | constants for side in sides(inputs))
    lines = [f'[forecast]\npython = "model.py:{function.__name__}"', settings, "[inputs]"]
    for name in before:
        pair = f"before = {json.dumps(before[name])}, after = {json.dumps(after[name])}"
        lines.append(f"{name} = {{ {pair} }}")
    (folder / "study.toml").write_text("\n".join(lines))
    return runbridge.Study.load(folder)


def fresh(folder: Path) -> None:
    log = folder / "log"
    study = study_file(
        folder / "study", sleep, 6, 'process = "fresh"', seconds=1, uneven=False, log=str(log)
    )
    with (folder / "study" / "model.py").open("a") as model:
        model.write("import pandas, scipy.stats\n")
    for number in range(1000):
        (folder / "study" / f"{number}.csv").write_text("id,balance\n" * 100)
    study.run("exact", workers=2, progress=False)
    print(f"Runs of 1 s in fresh processes, beside 1,000 files: {busy_share(log, 2):.1%} busy")


def compiling(log: str, **inputs: float) -> float:
    if not hasattr(compiling, "is_compiled"):
        time.sleep(3)
        with open(log, "a") as file:
            print("compiled", file=file)
        compiling.is_compiled = True
    return sum(inputs.values())


def warm_up(folder: Path) -> None:
    study = study_file(folder / "study", compiling, 8, log=str(folder / "log"))
    runs = study.run("exact", workers=2, progress=False)["exact"].runs
    times = len((folder / "log").read_text().split())
    print(f"A model that compiles for 3 s did so {times} times in {runs.executed} runs")


def expected_loss(loans: pd.DataFrame, rate: float) -> float:
    return rate * float((loans["balance"] * loans["pd"] * loans["lgd"]).sum())


def loans(folder: Path) -> None:
    """Only public names are used, so that another release can be measured in the same way."""
    generator, columns = np.random.default_rng(0), ["balance", "pd", "lgd", "term", "score"]
    for side, first in (("before", 0), ("after", 50_000)):
        table = pd.DataFrame({name: generator.random(10**6) for name in columns})
        table.assign(id=np.arange(first, first + 10**6)).to_parquet(folder / f"{side}.parquet")
    (folder / "model.py").write_text("import pandas as pd\n" + inspect.getsource(expected_loss))
    tables = {side: {"table": f"{side}.parquet"} for side in ("before", "after")}
    split = {"key": "id", "split": {name: [name] for name in columns}}
    study = runbridge.Study(
        folder,
        forecast={"python": "model.py:expected_loss"},
        inputs={"loans": tables | split, "rate": {"before": 1, "after": 2}},
    )
    peak, done = [0], threading.Event()

    def watch_memory() -> None:
        """Pages that processes share are counted once."""
        while not done.wait(0.25):
            with suppress(psutil.Error):
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                peak[0] = max(peak[0], sum(one.memory_full_info().pss for one in family))

    threading.Thread(target=watch_memory).start()
    seconds = timed(lambda: study.run("exact", workers=2, progress=False))
    done.set()
    print(f"256 hybrids of a million loans: {seconds:.1f} s, {peak[0] / 1e9:.2f} GB with Ray's own")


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

    in_a_file = study_file(folder / "study", trivial, 16)
    study(folder, 2, workers=2)  # imports
    print(f"{runs:,} trivial runs  runbridge a second  joblib.Memory a second  ratio  driver CPU")
    ways = {
        "attribute": lambda: study(folder, 16, workers=2),
        "file": lambda: in_a_file.run("exact", workers=2, progress=False),
    }
    for name in ("first", "replay"):
        theirs = timed(with_joblib)
        for way, call in ways.items():
            cpu = time.process_time()
            ours = timed(call)
            cpu = time.process_time() - cpu
            print(
                f"{f'{way}, {name}':19}  {runs / ours:18,.0f}  {runs / theirs:22,.0f}  "
                f"{theirs / ours:5.1f}  {cpu / runs * 1e6:7.0f} µs",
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
    parts = {part.__name__: part for part in (busy, fresh, rate, scale, warm_up, loans)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    for name in parser.parse_args().parts or parts:
        if name == "loans":  # it starts its own Ray, whose memory it counts
            with tempfile.TemporaryDirectory() as folder:
                loans(Path(folder))
            continue
        from runbridge.workers.executors.ray_runtime import connected

        cpus = SLEEPING_WORKERS if name == "busy" else 4
        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder, connected(None, cpus, False, print):
            print(f"\nRay started in {time.perf_counter() - began:.1f} s.", file=sys.stderr)
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
