"""What a suite and the harness hand each other."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.shapes import Float
from mmjax.drivers.driver import Monitor

Warn = Callable[[str], None]


class Key(NamedTuple):
    """Which case of a suite. `instance` and `dim` are None in a suite that has no such choice."""

    problem: Any
    """A number or a name."""
    instance: Any = None
    dim: Any = None

    def __str__(self) -> str:
        return "/".join(str(part) for part in self if part is not None)


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """A JAX function `fun(x, *args)` to minimise. Cases with one `fun` share a compiled program."""

    fun: Callable[..., Any]
    bounds: Any
    max_evals: int
    _: dataclasses.KW_ONLY
    args: tuple[Any, ...] = ()
    periodic: Sequence[int] | None = None
    optima: Float[np.ndarray, "k d"] | None = None
    """For lists and pictures. No algorithm sees them."""
    description: str = ""
    population: int | None = None
    """The protocol's, for the algorithms that have a default one."""
    tol: float | None = None
    """The protocol's, for the algorithms that would choose their own."""
    monitor: Monitor | None = None
    maximised: bool = False
    """Whether files and pictures show the negative of `fun`."""

    @property
    def box(self) -> Float[np.ndarray, "d 2"]:
        return np.asarray(self.bounds, float)

    @property
    def dim(self) -> int:
        return len(self.box)


class Run(NamedTuple):
    """The points that one run reported. The rest is None where a file does not tell it."""

    points: Float[np.ndarray, "m d"]
    values: Float[np.ndarray, " m"] | None = None
    found_at: Float[np.ndarray, " m"] | None = None
    nfev: int | None = None
    dropped_at: Float[np.ndarray, " m"] | None = None
    """In a format that can take points back: when each was, or +inf."""
    history: Any = None
    """What the case's monitor recorded."""


class Measure(NamedTuple):
    """A number that a suite gives each run."""

    name: str
    label: str = ""
    """A short heading for its column."""
    format: str = ".3f"
    lower_is_better: bool = False

    @property
    def words(self) -> str:
        return self.name.replace("_", " ")


class Solver(NamedTuple):
    """A way to make a run from Python, such as another library's."""

    solve: Callable[[Key, int], Run]
    """Takes a case's key and a seed."""
    description: str = ""
    suits: Callable[[Key], bool] = lambda _: True
    threads: bool = False
    """Whether runs gain from going side by side, which those in plain Python do not."""
