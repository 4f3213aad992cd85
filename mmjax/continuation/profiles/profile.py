"""Confidence intervals that hold where the model is not linear."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.continuation.curve import Spent
from mmjax.continuation.profiles.likelihood import Likelihood
from mmjax.continuation.profiles.quantities import quantities
from mmjax.continuation.profiles.report import Profile
from mmjax.continuation.profiles.work import Work
from mmjax.core import versions
from mmjax.core.remark import Note, Remark
from mmjax.drivers import driver
from mmjax.drivers.objective import as_args, refuse_tracers
from mmjax.drivers.progress import progress_bar
from mmjax.solve import posing
from mmjax.solve.loop import Call
from mmjax.solve.request import EVALS_PER_AXIS, PATIENCE, Request
from mmjax.solve.result import Result
from mmjax.statement.constraints import Constraints, as_list
from mmjax.statement.functions import Plain, Raised

_EVALS_PER_AXIS = 5_000  # for each quantity; a fit takes about 20, and a likelihood 500


def _check(result: Any, fun: Any, level: Any, constraints: list[Any]) -> None:
    if not isinstance(result, Result):
        raise TypeError(
            f"profile takes one Result first, then the function; not {type(result).__name__}"
        )
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {type(fun).__name__}")
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does; not {level!r}")
    if result.kind == "roots":
        raise ValueError("roots have no profile: it takes a fit, or the optimum of a likelihood")
    if not len(result.values):
        raise ValueError(f"the result has nothing to profile. {result.message}")
    if result._axes.levels or not len(result._axes.free):
        raise ValueError(
            "a profile needs continuous parameters: fit again with the discrete ones fixed"
        )
    if result._posed.constrained and not constraints:
        raise ValueError("the result has constraints: give the same ones to profile")


def profile(
    result: Result,
    fun: Callable[..., Any],
    args: Any = (),
    level: float = 0.95,
    of: Any = None,
    *,
    constraints: Any = (),
    max_evals: int | None = None,
    vectorized: bool = False,
    jit: bool | None = None,
    progress: bool | None = None,
) -> Profile:
    """Find the values of each parameter at which the others can still be made to fit.

    Args:
        result: of `least_squares`, of `minimize` on a negative log-likelihood, or of `maximize` on
            a log-likelihood.
        fun: the function that gave it. So are `args`, `constraints` and `vectorized`.
        level: the confidence level.
        of: what to profile, if not all parameters: a list of some, by name or index; or a function
            of the parameters that gives a number, an array or a dict; or a dict of such functions.
        max_evals: the limit on evaluations of `fun`.
        jit: as for `minimize`; and so is `progress`.

    Returns:
        A `Profile`, with the `intervals`. After Ctrl-C, the ends that were not reached are NaN.
    """
    versions.refuse_fork()
    refuse_tracers([args])
    _check(result, fun, level, limits := as_list(constraints))
    axes, args = dataclasses.replace(result._axes, periodic=result._posed.periodic), as_args(args)
    chosen = quantities(axes, of, args, axes.to_search(result._points[:1]))
    usual = len(axes.free) * (2 * EVALS_PER_AXIS + _EVALS_PER_AXIS * len(chosen.periods))
    budget = driver.check_budget(min(usual, driver.MAX_EVALS) if max_evals is None else max_evals)
    goal = "least_squares" if result.kind == "fits" else result._posed.goal
    with versions.x64():
        request = Request(
            goal, axes, axes.box(), Prospector(patience=PATIENCE), None, False, budget, 0, args,
            result._points[:1], limits, result._sigma, result._loss,
        )  # fmt: skip
    plain = Plain(fun, args, axes, bool(vectorized), posing.reader_for(request))
    with (
        progress_bar("evaluations", budget, progress, delay=2) as show,
        np.errstate(all="ignore"),
        Raised.unwrapped(),
    ):
        function = posing.caller_for(request, plain, jit, False, {})
        call = Call(request, function, Constraints(limits, axes, jit and None), jit=jit)
        work = Work(result, Likelihood(call, show), chosen, level)
        try:
            work.run()
        except (Spent, KeyboardInterrupt) as stop:
            cause = (
                "The budget is spent: raise max_evals" if isinstance(stop, Spent) else "Interrupted"
            )
            words = f"{cause}. Ends that were not reached are NaN, and pieces may be missing."
            work.notes.insert(0, Note(Remark.UNCONVERGED, words))
        return work.report(float(level))
