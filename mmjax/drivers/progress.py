"""A progress bar on standard error."""

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator


def _watched() -> bool:
    if "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets"):  # rich needs it there
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no standard error, or it is closed
        return False


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, show: bool | None, delay: float = 0.0
) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the amount done.

    If `show` is None, the bar appears in a terminal or a notebook once `delay` seconds have passed.
    """
    if show is False or (show is None and not _watched()):
        yield lambda _: None
        return
    from rich import console, progress  # slow to import

    columns = *progress.Progress.get_default_columns()[1:], progress.MofNCompleteColumn()
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        *columns,
        console=console.Console(stderr=True),
        transient=show is None,
        redirect_stdout=False,
    )
    task, due = bar.add_task(label, total=total), time.monotonic() + (0 if show else delay)

    def update(done: int) -> None:
        if time.monotonic() >= due:
            bar.start()
            bar.update(task, completed=done)

    try:
        update(0)
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
