"""What a user asked for, checked."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np

from mmjax.algorithms import algorithm_class, spelling
from mmjax.algorithms.distinct import Distinct
from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.core import versions
from mmjax.core.algorithm import Algorithm
from mmjax.core.box import Box
from mmjax.core.remark import Note, Remark
from mmjax.core.shapes import Float
from mmjax.drivers import driver
from mmjax.drivers.digest import digest, full_digest
from mmjax.drivers.objective import as_args
from mmjax.statement import constraints as constraining
from mmjax.statement.axes import Axes
from mmjax.statement.bounds import may_be_lows_and_highs
from mmjax.statement.discrete import stored
from mmjax.statement.losses import Loss

Method = Algorithm | type[Algorithm] | str | None
EVALS_PER_AXIS = 25_000
PATIENCE = 5.0
"""The default for roots and fits, and with `over`."""


def _algorithm(method: Method) -> Algorithm:
    chosen = algorithm_class(method) if isinstance(method, str) else method
    if chosen is None:
        return Prospector()
    if isinstance(chosen, type) and issubclass(chosen, Algorithm):
        return chosen()
    if not isinstance(chosen, Algorithm):
        raise TypeError(f"method must be a name such as 'lmseda' or an algorithm, not {method!r}")
    return chosen


def checked_seed(seed: Any, rng: Any = None) -> int:
    """As in SciPy, None gives another run each time, and so does a generator."""
    if rng is not None and not (isinstance(seed, int) and seed == 0):
        raise TypeError("give seed or rng, and not both: they mean the same")
    seed = seed if rng is None else rng
    if isinstance(seed, jax.Array) and (
        jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) or seed.shape == (2,)
    ):
        seed = np.random.SeedSequence(np.ravel(jax.random.key_data(seed)).tolist())
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**63, dtype=np.uint64))
    if seed is None or isinstance(
        seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
    ):
        return int(np.random.default_rng(seed).integers(2**63))
    return driver.check_seed(seed)


def _sigma(sigma: Any) -> np.ndarray | None:
    try:
        if not np.iscomplexobj(sigma):
            return None if sigma is None else np.ma.array(sigma, float, copy=True).filled(np.nan)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"sigma must be real: a number, one for each residual, or a matrix; not {sigma!r}"
    )


def is_absolute(sigma: Any, absolute_sigma: Any) -> bool:
    if not (absolute_sigma is None or isinstance(absolute_sigma, bool | np.bool_)):
        raise TypeError(f"absolute_sigma must be True or False, not {absolute_sigma!r}")
    return sigma is not None if absolute_sigma is None else bool(absolute_sigma)


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    goal: str
    """The function that was called, or "ask/tell"."""
    axes: Axes
    box: Box
    method: Algorithm
    tol: float | None
    local: bool
    max_evals: int
    seed: int
    args: tuple[Any, ...]
    guesses: Float[np.ndarray, "g full"]
    constraints: list[Any]
    sigma: np.ndarray | None = None
    loss: Loss = Loss()
    ambiguous: bool = False
    """Whether the bounds could also be read as the lows and then the highs."""
    absolute: bool = False
    """Whether the residuals are in units of their noise, so that errors are not rescaled."""

    @classmethod
    def checked(
        cls,
        goal: str,
        bounds: Any,
        *,
        method: Method = None,
        max_evals: int | None = None,
        seed: int = 0,
        args: Any = (),
        tol: float | None = None,
        local: bool = False,
        periodic: Any = None,
        log: Any = None,
        x0: Any = None,
        constraints: Any = (),
        patience: float | None = None,
        sigma: Any = None,
        loss: str = "linear",
        f_scale: float = 1.0,
        absolute_sigma: bool | None = None,
        integrality: Any = None,
        rng: Any = None,
    ) -> "Request":
        axes, chosen = Axes.checked(bounds, log, periodic, x0, integrality), _algorithm(method)
        with versions.x64():
            box = axes.box()
        reporter: Prospector | Distinct
        if isinstance(chosen, Prospector):
            patience = chosen.patience if patience is None else patience
            chosen = reporter = chosen.replace(
                tol=chosen.tol if tol is None else tol,
                local=local or chosen.local,
                patience=None if patience == math.inf else patience,
            )
        else:
            reporter = Distinct(inner=chosen, tol=tol, local=local)
        driver.check_algorithm(reporter)
        budget = driver.check_budget(EVALS_PER_AXIS * box.dim if max_evals is None else max_evals)
        request = cls(
            goal, axes, box, chosen, reporter.tol, reporter.local, budget, checked_seed(seed, rng),
            as_args(args), axes.guesses(x0), constraining.as_list(constraints), _sigma(sigma),
            Loss.checked(loss, f_scale), may_be_lows_and_highs(bounds),
            is_absolute(sigma, absolute_sigma),
        )  # fmt: skip
        request.needs_prospector(goal, goal in ("roots", "least_squares"))
        request.needs_prospector("x0", len(request.guesses))
        request.needs_prospector("constraints", request.constraints)
        request.needs_prospector("patience", patience)
        request.needs_prospector("a discrete axis", axes.levels)
        if goal == "roots" and axes.levels:
            raise ValueError(
                "roots takes no discrete axes: use least_squares, or over= for each value"
            )
        if goal == "roots" and request.local:
            raise ValueError("local=True has no meaning for roots; least_squares finds near misses")
        return request

    def needs_prospector(self, option: str, given: Any) -> None:
        if given and not isinstance(self.method, Prospector):
            raise ValueError(
                f"{option} needs the default method, Prospector, and not "
                f"{spelling(type(self.method))}"
            )

    @property
    def sign(self) -> float:
        return -1.0 if self.goal == "maximize" else 1.0

    @property
    def fits(self) -> bool:
        return self.goal == "least_squares"

    @property
    def patient(self) -> bool:
        """Whether the search may stop before its budget is spent."""
        return getattr(self.method, "patience", None) is not None

    @property
    def notes(self) -> list[Note]:
        """On options that SciPy's users pass as a matter of course, and that do nothing here."""
        idle = self.loss.scale != 1 and not self.loss.robust
        unused = constraining.unused(self.constraints)
        remarks = ['f_scale has no effect with loss="linear".'] * idle
        remarks += [f"The constraints' {option} is not used." for option in unused]
        notes = [Note(Remark.UNUSED_OPTION, words) for words in remarks]
        if self.ambiguous:
            words = (
                "The bounds were read as a (low, high) pair for each axis, "
                f"{self.axes.pairs.tolist()}. If they are the lows and then the highs, pass "
                "scipy.optimize.Bounds(*bounds)."
            )
            notes.append(Note(Remark.BOUNDS_AS_PAIRS, words))
        return notes

    @functools.cached_property
    def digests(self) -> tuple[str, str]:
        """Of `args`, without and with what is in objects of the user's own classes."""
        return full_digest(self.args), full_digest(self.args, objects=True)

    @functools.cached_property
    def setup(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        axes = self.axes
        return {
            "goal": self.goal,
            "bounds": axes.pairs.tolist(),
            "names": axes.names and list(axes.names.items()),
            "periodic": [axis for axis in axes.periodic if axis in axes.free],
            "log": axes.log,
            "method": type(self.method).__name__.lower(),
            "tol": self.tol,
            "local": self.local,
            "settings": self.method.settings(),
            "max_evals": self.max_evals,
            "seed": self.seed,
            "args": digest(self.args),
            "x0": self.guesses.tolist(),
            "constraints": constraining.summary(self.constraints),
            "discrete": [[axis, stored(own)] for axis, own in axes.levels.items()] or None,
        }
