"""A temporary folder and a family of processes that end with their owner, even if it is killed.

This file is also the program that clears up, so it imports nothing from runbridge.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil

MARK = "RUNBRIDGE_SCRATCH"
"""A process that starts with this variable set to the folder is of the family."""
# It acts if its input ends without a line. It is nobody's child, since Ray kills a worker's.
_JANITOR = 'exec 3<&0; (read _ <&3 || exec "$@") &'


@contextmanager
def scratch_folder(prefix: str, parent: str | None = None) -> Iterator[str]:
    folder = tempfile.mkdtemp(prefix=prefix, dir=parent)
    with ExitStack() as stack:
        if os.name == "posix":
            janitor = subprocess.Popen(
                ["/bin/sh", "-c", _JANITOR, "janitor", sys.executable, "-P", __file__, folder],
                env=os.environ | {MARK: ""},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            janitor.wait()
            stack.callback(janitor.communicate, b"cleared up\n")
        stack.callback(_clear_up, folder)
        yield folder


def _clear_up(folder: str) -> None:
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get(MARK) == folder:
                process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _clear_up(sys.argv[1])
