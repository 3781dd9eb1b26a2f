"""Processor time and memory to read a loan tape, beside pyarrow reading it into a DataFrame."""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet
from runbridge.workers.formats.tables import read_table
from runbridge.workers.formats.tables.write import write_table
from split_table import tape

ROWS = 500_000
SHEET_ROWS = 10_000
LENGTHS = (1_000_000, 5_000_000)
NARROW = ["loan_id", "amount_0", "amount_1", "amount_2", "count_0", "text_0", "opened"]
BY_PYARROW = {
    ".csv": pyarrow.csv.read_csv,
    ".parquet": pyarrow.parquet.read_table,
    ".arrow": pyarrow.feather.read_table,
}


def loans(count: int) -> pd.DataFrame:
    table = tape(np.arange(count), np.random.default_rng(0))
    amounts = table.select_dtypes(float).columns
    table[amounts] = (table[amounts] * 1e5).round(2)
    return table


def seconds(*readers: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least of each. They take turns, so that a busy machine slows them alike."""
    times = np.zeros((repeats, len(readers)))
    for place in np.ndindex(times.shape):
        started = time.process_time()
        readers[place[1]]()
        times[place] = time.process_time() - started
    return times.min(axis=0).tolist()


def ours(path: Path) -> pd.DataFrame:
    return read_table(path, text_columns=["loan_id"])


def theirs(path: Path) -> pd.DataFrame:
    return BY_PYARROW[path.suffix](path).to_pandas(date_as_object=False)


def by_format(folder: Path) -> None:
    table = loans(ROWS)
    for ending in BY_PYARROW:
        write_table(table, folder / f"clean{ending}")
    write_table(table[:SHEET_ROWS], folder / "clean.xlsx")
    clean = (folder / "clean.csv").read_bytes()
    (folder / "european.csv").write_bytes(clean.translate(bytes.maketrans(b",.", b";,")))
    write_table(table.assign(amount_0=table.amount_0.map("${:,.2f}".format)), folder / "usd.csv")
    cases = {
        "clean CSV": "clean.csv",
        "Parquet": "clean.parquet",
        "Arrow": "clean.arrow",
        "CSV, semicolons and decimal commas": "european.csv",
        "CSV, one column like $1,234.50": "usd.csv",
    }
    print(
        f"{f'{ROWS:,} rows by 30 columns':36}{'runbridge (s)':>14}{'pyarrow (s)':>13}{'ratio':>7}"
    )
    for label, name in cases.items():
        path = folder / name
        own, other = seconds(partial(ours, path), partial(theirs, path.with_stem("clean")))
        print(f"{label:36}{own:14.3f}{other:13.3f}{own / other:7.2f}")
    (sheet,) = seconds(partial(ours, folder / "clean.xlsx"), repeats=1)
    print(f"{f'xlsx, {SHEET_ROWS:,} rows':36}{sheet:14.3f}")


def write_long(folder: Path, length: int) -> None:
    piece = loans(ROWS).loc[:, NARROW]
    table = pd.concat([piece] * (length // ROWS), ignore_index=True)
    for ending in BY_PYARROW:
        write_table(table.assign(loan_id=table.index.astype(str)), folder / f"long{ending}")


def measure_long(path: Path) -> tuple[float, ...]:
    """In a new process, whose peak memory is that of the first reading."""
    start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    ours(path)
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start) / 1024
    return *seconds(partial(ours, path), partial(theirs, path), repeats=2), megabytes


def by_length(folder: Path, pool: ProcessPoolExecutor) -> None:
    print(
        f"\n{f'{len(NARROW)} columns':20}{'s a million rows':>18}{'ratio':>7}{'MB a million':>14}"
    )
    for length in LENGTHS:
        pool.submit(write_long, folder, length).result()
        for ending in BY_PYARROW:
            own, other, megabytes = pool.submit(measure_long, folder / f"long{ending}").result()
            label, millions = f"{ending[1:]}, {length:,}", length / 1e6
            print(f"{label:20}{own / millions:18.3f}{own / other:7.2f}{megabytes / millions:14.0f}")


if __name__ == "__main__":
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as processes,
    ):
        processes.submit(by_format, Path(scratch)).result()
        by_length(Path(scratch), processes)
