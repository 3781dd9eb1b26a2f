"""Refuse a table that will not fit in memory, before the system ends the process for it."""

import contextlib
from pathlib import Path

import psutil

from .....errors import StudyError

_ALWAYS_FITS = 2**24
_ADVICE = (
    "Use a machine with more memory, or save only the rows and columns that the forecast uses, "
    "as Parquet."
)
# A container's limit, and its statistics with the name of what cannot be reclaimed: version 2, 1.
_CGROUPS = [
    ("/sys/fs/cgroup/memory.max", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "total_rss"),
]


def check_memory(source: str, needed: float) -> None:
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise StudyError(
            f"{source} needs about {needed / 2**30:,.1f} GiB of memory to be read, and "
            f"{free / 2**30:,.1f} GiB is free. {_ADVICE}"
        )


def out_of_memory(source: str) -> StudyError:
    return StudyError(f"{source} does not fit in memory. {_ADVICE}")


def free_memory() -> int:
    """The least that the machine, the container and this process's own limit leave."""
    room = [psutil.virtual_memory().available + psutil.swap_memory().free]
    for limit, held in _CGROUPS:
        with contextlib.suppress(OSError, ValueError):  # no such file, or no limit
            words = Path(limit).with_name("memory.stat").read_text().split()
            room.append(int(Path(limit).read_text()) - int(words[words.index(held) + 1]))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            room.append(most - process.memory_info().vms)
    return max(min(room), 0)
