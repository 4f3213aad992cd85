"""Writing files so that a kill leaves the old one or the new one, never a part."""

import contextlib
import os
import secrets
import stat
from pathlib import Path

PARTIAL = ".partial"


def real_file(path: str | os.PathLike[str]) -> Path:
    """The file that `path` names now, whatever becomes of the working folder, behind any link."""
    real = Path(os.path.realpath(os.path.expanduser(path)))
    if real.exists() and not real.is_file():  # a pipe would block, and a device be replaced
        kind = IsADirectoryError if real.is_dir() else OSError
        raise kind(f"{path} is not a regular file")
    return real


def write_atomically(path: Path, data: bytes, durable: bool = True, shared: bool = False) -> None:
    """Replace `path`, which is `shared` if other processes may be writing it too.

    A link stays a link, and a file keeps its mode. A `durable` write outlasts a power cut too, and
    takes milliseconds.
    """
    path = real_file(path)
    old = path.stat() if path.exists() else None
    partial = path.with_name(f".{path.name}{secrets.token_hex(8) if shared else ''}{PARTIAL}")
    try:
        partial.unlink(missing_ok=True)
        partial.touch(0o600 if old else 0o666)
        with partial.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if old:
            with contextlib.suppress(OSError, AttributeError):  # not ours to give, or not POSIX
                os.chown(partial, old.st_uid, old.st_gid)
            with contextlib.suppress(OSError):  # a file system without modes
                partial.chmod(stat.S_IMODE(old.st_mode))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
