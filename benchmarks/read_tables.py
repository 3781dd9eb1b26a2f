"""Processor time to read a loan tape, beside pyarrow's own reading of it into a DataFrame."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet
from runbridge.workers.formats.tables import read_table
from runbridge.workers.formats.tables.write import write_table
from split_table import tape

ROWS = 500_000
SHEET_ROWS = 10_000


def seconds(read: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        read()
        times.append(time.process_time() - started)
    return min(times)


def main(folder: Path) -> None:
    loans = tape(np.arange(ROWS), np.random.default_rng(0))
    amounts = loans.select_dtypes(float).columns
    loans[amounts] = (loans[amounts] * 1e5).round(2)
    for ending in ("csv", "parquet", "arrow"):
        write_table(loans, folder / f"clean.{ending}")
    write_table(loans[:SHEET_ROWS], folder / "clean.xlsx")
    clean = (folder / "clean.csv").read_bytes()
    (folder / "european.csv").write_bytes(clean.translate(bytes.maketrans(b",.", b";,")))
    write_table(loans.assign(amount_0=loans.amount_0.map("${:,.2f}".format)), folder / "usd.csv")

    def by_pyarrow(read: Callable, name: str) -> float:
        return seconds(lambda: read(folder / name).to_pandas(date_as_object=False))

    csv = by_pyarrow(pyarrow.csv.read_csv, "clean.csv")
    cases = {
        "clean CSV": ("clean.csv", csv),
        "Parquet": ("clean.parquet", by_pyarrow(pyarrow.parquet.read_table, "clean.parquet")),
        "Arrow": ("clean.arrow", by_pyarrow(pyarrow.feather.read_table, "clean.arrow")),
        "CSV, semicolons and decimal commas": ("european.csv", csv),
        "CSV, one column like $1,234.50": ("usd.csv", csv),
        f"xlsx, {SHEET_ROWS:,} rows": ("clean.xlsx", np.nan),
    }
    print(
        f"{f'{ROWS:,} rows by 30 columns':36}{'runbridge (s)':>14}{'pyarrow (s)':>13}{'ratio':>7}"
    )
    for label, (name, reference) in cases.items():
        ours = seconds(partial(read_table, folder / name, text_columns=["loan_id"]))
        print(f"{label:36}{ours:14.2f}{reference:13.2f}{ours / reference:7.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
