"""Taking turns at a folder, among the processes and threads that write to it."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX)


def _holds(descriptor: int, path: Path) -> bool:
    """Wait for the lock. It is void if its last holder has removed the file meanwhile."""
    try:
        _lock(descriptor)
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError as error:
        # Windows gives up after ten seconds. Other errors mean a file system without locks.
        return error.errno not in (errno.ENOENT, errno.ESTALE, errno.EDEADLK)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """A context that one writer is in at a time. The system frees the lock of a killed one."""
    path = folder / ".lock"
    while True:
        with path.open("ab") as file:
            if _holds(file.fileno(), path):
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):  # Windows removes no open file
                        path.unlink()
                return
