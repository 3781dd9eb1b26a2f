"""A temporary folder that is removed even if its process is killed."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# It waits for the end of its input. It is nobody's child, because Ray kills a worker's children.
_JANITOR = 'exec 3<&0; (read _ <&3; rm -rf -- "$0") &'


@contextmanager
def scratch_folder(prefix: str, parent: str | None = None) -> Iterator[str]:
    with ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(prefix=prefix, dir=parent, ignore_cleanup_errors=True)
        if os.name == "posix":
            janitor = subprocess.Popen(
                ["/bin/sh", "-c", _JANITOR, folder.name],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            stack.enter_context(janitor).wait()
        yield stack.enter_context(folder)
