"""`minimize` and its kin in four steps: check, search, finish, and present."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.core import versions
from mmjax.core.remark import Note, Remark, Status
from mmjax.drivers.checkpoint import Stored
from mmjax.drivers.files import real_file
from mmjax.drivers.objective import refuse_tracers
from mmjax.drivers.progress import progress_bar
from mmjax.solve import message, posing, saving, uncertainty
from mmjax.solve.loop import INTERRUPTED, Call, Loop
from mmjax.solve.proving import attempt
from mmjax.solve.request import Request
from mmjax.solve.result import Result, in_users_form, noted
from mmjax.solve.stability import Linearisation
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Plain, Raised, block
from mmjax.statement.workers import Workers

_HOW = "jac", "jit", "vectorized", "callback", "progress", "checkpoint", "workers", "prove"
"""The options that say how to call the function, and are no part of the request."""
_DIFFERED = "They are those of a compiled form that proved to differ."


def _check(request: Request, fun: Any, callback: Any, jit: Any, jac: Any, pool: Workers) -> None:
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {type(fun).__name__}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    if jit not in (None, True, False):
        raise ValueError(f"jit must be True, False or None, not {jit!r}")
    if not (
        jac is None or jac is False or callable(jac) or (isinstance(jac, str) and jac == "auto")
    ):
        raise ValueError(f'jac must be "auto", a function, or False for differences; not {jac!r}')
    if jit and pool:
        raise ValueError("workers call a function from Python, so they do not go with jit=True")
    request.needs_prospector("jac", jac)
    if request.axes.levels and (jit or jac):
        raise ValueError(
            "with discrete axes the function is called from Python, so leave out jit and jac"
        )
    if request.fits and request.constraints and callable(jac):
        raise ValueError(
            'with constraints, least_squares takes jac="auto" or False, not a function'
        )


def _is_the_search_wanted(goal: str, options: dict[str, Any]) -> bool:
    """Whoever steers a search for optima gets that search: no proof cuts it short or joins in
    unasked."""
    steering = "max_evals", "checkpoint", "callback", "method"
    return goal != "roots" and any(options[name] is not None for name in steering)


def checked(goal: str, fun: Any, options: dict[str, Any]) -> tuple[Request, Workers, Any]:
    """With how hard to try for a proof."""
    versions.refuse_fork()
    refuse_tracers([options[name] for name in ("bounds", "args", "x0", "seed")])
    pool, stated = Workers(options["workers"]), options.keys() - _HOW
    request = Request.checked(goal, **{name: options[name] for name in options if name in stated})
    _check(request, fun, options["callback"], options["jit"], options["jac"], pool)
    prove = attempt.checked(options["prove"])
    # The function is then called exactly `nfev` times, and only with numbers.
    only_numbers = pool or (options["jit"] is not None and not options["jit"])
    unasked = prove is None and (only_numbers or _is_the_search_wanted(goal, options))
    return request, pool, False if unasked else prove


def solve(goal: str, fun: Callable[..., Any], **options: Any) -> Result:
    """The options are `minimize`'s."""
    request, pool, prove = checked(goal, fun, options)
    jac, jit, vectorized, callback, progress, checkpoint = map(options.get, _HOW[:6])
    jit = jit if jit is None else bool(jit)
    path = None if checkpoint is None else real_file(checkpoint)
    stored = saving.opened(path, request) if path else None
    plain = Plain(
        fun, request.args, request.axes, bool(vectorized), posing.reader_for(request), pool
    )
    try:
        function = posing.caller_for(request, plain, jit, jac, stored.header if stored else {})
    except KeyboardInterrupt:
        none = message.blank(request, request.guesses[:0], np.zeros(0), 0)
        return presented(noted(none, [INTERRUPTED]), request)
    by_jax = function.compiled is not None and (function.sloped or callable(jac))
    constraints = Constraints(request.constraints, request.axes, jit and None, by_jax)
    told = callback and (lambda result: callback(presented(result, request)))
    call = Call(request, function, constraints, jac, jit, pool.count, told, path)
    with contextlib.closing(pool), Raised.unwrapped(), saving.alone(path):
        if stored:
            saving.check(stored, request, constraints, ask=jit is not False)
        if stored and jit is not False:
            saving.check_function(stored, function)
        early = request.patient if goal == "roots" else not _is_the_search_wanted(goal, options)
        while (result := _solved(call, stored, prove, early, progress)) is None:
            stored = None
        return presented(result, request)


def _solved(
    call: Call, stored: Stored | None, prove: Any, early: bool, progress: bool | None
) -> Result | None:
    """A proof may end the search `early`. None if a compiled form differs from its function at
    the optima; it is then dropped."""
    request, loop = call.request, Loop(call, stored)
    proof = attempt.Attempt(request, call.function, call.constraints, prove, loop.seen)
    with progress_bar("evaluations", request.max_evals, progress, delay=2) as show:
        result = loop.run(show, proof.settles if early and prove is not False else None)
    stopped, whole = result.status, loop.had_ended and ("errors" in loop.header or not request.fits)
    try:
        if prove is not False and stopped not in (Status.CALLBACK, Status.INTERRUPTED):
            result = proof.settled or proof.finished(result, progress)
        if sum(
            each.refuted_at(result.optima) for each in (call.function, *call.constraints.callers)
        ):
            return _with_true_values(result, call, loop) if stopped is Status.INTERRUPTED else None
        # Errors spend the budget of a search that may yet go on.
        goes_on = stopped is Status.INTERRUPTED or (loop.stopped and call.path)
        if request.goal == "roots" and not goes_on:
            return _with_stability(result, call, proof.derivative(), loop.derivative)
        # Those in a checkpoint are of the search's own rows.
        header = loop.header if prove is False else {}
        return with_errors(result, call, header) if request.fits and not goes_on else result
    except KeyboardInterrupt:
        notes = [Note(Remark.NO_ERRORS, "The errors were not computed.")] * request.fits
        return noted(result, [INTERRUPTED, *result._notes[1:], *notes], success=False)
    finally:
        if loop.saver and not whole:
            loop.saver.try_saving(last=True)


def _with_true_values(result: Result, call: Call, loop: Loop) -> Result:
    """After Ctrl-C there is no time for another search."""
    values = call.request.sign * loop.values(block(call.function, result.optima))
    return noted(result, [*result._notes, Note(Remark.COMPILED_DIFFERED, _DIFFERED)], values=values)


def _with_stability(result: Result, call: Call, recorded: Any, given: Any) -> Result:
    """From the derivative that a proof has `recorded`, or one that is `given`, or differences."""
    left = call.request.max_evals - result.nfev - result.njev
    work = Linearisation(call.function, recorded or given, call.constraints, left, bool(recorded))
    found = work.of(result.optima)
    counts = {"nfev": result.nfev + work.nfev, "njev": result.njev + work.njev}
    return noted(
        result, [*result._notes, *(found.notes if found else ())], _stability=found, **counts
    )


def with_errors(result: Result, call: Call, header: dict[str, Any]) -> Result:
    """The `header` keeps them for a search that is resumed."""
    absolute = call.request.absolute
    if "errors" not in header or header.get("absolute", call.request.sigma is not None) != absolute:
        left = call.request.max_evals - result.nfev - result.njev
        parts = call.request, call.function, call.jac, call.constraints, left
        estimator = uncertainty.Estimator(*parts)
        covariance, *rest = estimator.errors(result.optima, result.values)
        header.update(errors=[covariance.tolist(), *rest], absolute=absolute)
    covariance, sentences, nfev, njev = header["errors"]
    covariance = np.reshape(covariance, (*result.optima.shape, result.optima.shape[1]))
    notes, nfev = [*result._notes, *map(uncertainty.note, sentences)], result.nfev + nfev
    return noted(result, notes, covariance=covariance, nfev=nfev, njev=result.njev + njev)


def presented(result: Result, request: Request) -> Result:
    if request.fits:
        count, full = result.optima.shape
        none = np.full((count, full, full), np.nan)
        covariance = none if result.covariance is None else result.covariance
        result = dataclasses.replace(
            result, covariance=covariance, _sigma=request.sigma, _loss=request.loss
        )
    return in_users_form(
        noted(result, [*result._notes, *message.pinned(result, request), *request.notes]),
        request.axes,
    )
