"""The process-wide JAX settings that the command makes, and that importing never does."""

import contextlib
import os
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

_UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


def cache_folder() -> Path | None:
    """MMJAX_CACHE, or else the user's cache folder; None if it is switched off or unusable."""
    setting = os.environ.get("MMJAX_CACHE", "")
    if setting.lower() in ("0", "off", "false", "no"):
        return None
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
        folder = Path(setting or Path(home, "mmjax")).expanduser()
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def _keep_compiled_programs() -> None:
    """In JAX_COMPILATION_CACHE_DIR if that is set, or else in our cache folder."""
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR") and (folder := cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@contextlib.contextmanager
def kept_programs() -> Iterator[None]:
    """Keep compiled programs on disk, and make again one that cannot be read, as after a kill.

    JAX only warns of such a file, and never overwrites it. Its warning names the program and not
    the file, so all of that name go.
    """
    _keep_compiled_programs()
    show_others = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if match := re.match(_UNREADABLE, str(message)):
            folder = Path(jax.config.values["jax_compilation_cache_dir"])
            with contextlib.suppress(OSError):
                for file in folder.glob(f"{match[1]}-*-cache"):
                    file.unlink(missing_ok=True)
                return
        show_others(message, *details, **more)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> Iterator[None]:
    """Join the other processes, if any are named. No cluster is looked for."""
    if coordinator is processes is process_id is None:
        yield
        return
    if coordinator is None or processes is None or process_id is None:
        raise ValueError("--coordinator, --processes and --process-id go together")
    if not 0 <= process_id < processes:
        raise ValueError(f"--process-id must be from 0 to {processes - 1}, not {process_id}")
    address = re.fullmatch(r"(?:[^\s:/]+|\[[\w:.%]+\]):(\d{1,5})", coordinator)
    if not address or not 0 < int(address[1]) < 2**16:
        raise ValueError(f"--coordinator takes HOST:PORT, such as node0:1234, not {coordinator!r}")
    on_terminate = signal.getsignal(signal.SIGTERM)
    jax.distributed.initialize(
        coordinator, processes, process_id, coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate",
    )  # fmt: skip
    # JAX takes SIGTERM for a notice that the program may poll, and goes on.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, on_terminate or signal.SIG_DFL)
    # Gloo greets on standard output, where only results belong.
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)
