"""Time and memory to assemble hybrids of two loan tapes, as a worker does."""

import itertools
import pickle
import time
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
from runbridge.workers.hybrids.split_table import SplitTable

SPLIT = {"balances": [f"amount_{i}" for i in range(16)], "ratings": ["text_0", "text_1"]}


def tape(ids: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """30 columns: a text key, 20 of floats, 4 of integers, 4 of text and a date."""
    count = len(ids)
    words = pd.array(["A", "BBB", "Mortgage", "Commercial"], dtype="str")
    columns = {"loan_id": pd.array(pa.array(ids).cast(pa.string()), dtype="str")}
    columns |= {f"amount_{i}": rng.random(count) for i in range(20)}
    columns |= {f"count_{i}": rng.integers(360, size=count) for i in range(4)}
    columns |= {f"text_{i}": words[rng.integers(4, size=count)] for i in range(4)}
    columns["opened"] = rng.integers(20_000, size=count).astype("M8[D]").astype("M8[us]")
    return pd.DataFrame(columns, copy=False)


def measure(count: int) -> dict[str, float]:
    """A tenth of the loans exit, as many are new, every column changes and after is shuffled."""
    rng = np.random.default_rng(0)
    ids = rng.permutation(count + count // 10)
    before, after = tape(ids[:count], rng), tape(rng.permutation(ids[-count:]), rng)
    size = before.memory_usage(deep=True).sum()
    started = time.process_time()
    table = SplitTable("portfolio", before, after, ["loan_id"], SPLIT)
    setup = time.process_time() - started
    del before, after

    # As from Ray's object store: read-only buffers that a node shares, and a private remainder.
    buffers = []
    private = pickle.dumps(table, protocol=5, buffer_callback=buffers.append)
    shared = [buffer.raw().toreadonly() for buffer in buffers]
    table = pickle.loads(private, buffers=shared)

    def seconds(fractions: dict[str, float]) -> float:
        started = time.process_time()
        table.build(fractions)
        return time.process_time() - started

    corners = itertools.product([0.0, 1.0], repeat=len(table.parts))
    hybrids = [dict(zip(table.parts, corner, strict=True)) for corner in corners]
    times = [min(seconds(hybrid) for _ in range(3)) for hybrid in hybrids]
    halfway = min(seconds({"balances": 0.5, "new": 1.0}) for _ in range(3))

    arrow_bytes = pa.total_allocated_bytes()
    tracemalloc.start()
    largest = table.build({"balances": 1.0, "ratings": 1.0, "new": 1.0})
    peak = tracemalloc.get_traced_memory()[1] + pa.total_allocated_bytes() - arrow_bytes
    tracemalloc.stop()
    del largest
    return {
        "set-up, once (s)": setup,
        "median hybrid (s)": float(np.median(times[1:-1])),
        "slowest hybrid (s)": max(times[1:-1]),
        "16 columns interpolated (s)": halfway,
        "after table in its own order (s)": times[-1],
        "copies shared by a node": sum(buffer.nbytes for buffer in shared) / size,
        "copies private to a worker": (len(private) + peak) / size,
    }


if __name__ == "__main__":
    results = pd.DataFrame({f"{count:,} rows": measure(count) for count in (100_000, 1_000_000)})
    results["ratio"] = results.iloc[:, 1] / results.iloc[:, 0]
    print(results.round(3).to_string())
