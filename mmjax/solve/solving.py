"""From a checked request and the user's functions to a result."""

import contextlib
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from mmjax.drivers import checkpoint as checkpoints
from mmjax.drivers.objective import as_args
from mmjax.drivers.progress import progress_bar
from mmjax.solve.loop import Loop, fuses
from mmjax.solve.posing import solver_for
from mmjax.solve.request import Request
from mmjax.solve.result import Result
from mmjax.statement.compiling import Prepared, prepare
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Plain
from mmjax.statement.problem import Problem, derivative_of
from mmjax.statement.readers import Reader, SumOfSquares, Value, Vector
from mmjax.statement.workers import Workers


def _check(fun: Any, callback: Any, jit: Any, jac: Any, pool: Workers) -> None:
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


def _reader(request: Request, jac: Any) -> tuple[Literal["value", "fit", "roots"], Reader]:
    residuals = Vector("the function's residuals")
    if request.goal == "roots":
        return "roots", residuals
    if request.goal != "least_squares":
        return "value", Value(request.sign)
    if not request.constraints:
        return "fit", residuals
    if callable(jac):
        raise ValueError(
            'with constraints, least_squares takes jac="auto" or False, not a function'
        )
    return "value", SumOfSquares(residuals)


def _prepare(
    plain: Plain, jit: bool | None, max_evals: int, stored: checkpoints.Stored | None
) -> Prepared:
    """A search that is resumed calls its function as it did before."""
    if stored and not stored.header.get("jit"):
        plain.read.size = stored.header.get("size", 1)
        return Prepared(dataclasses.replace(plain, reason=stored.header.get("reason", "")))
    if plain.workers and jit is None:
        plain, jit = dataclasses.replace(plain, reason="workers were given"), False
    return prepare(plain, jit, checks=stored is None and max_evals > 1, most=max_evals)


def solve(
    goal: str,
    fun: Callable[..., Any],
    *,
    args: Any,
    jac: Any,
    vectorized: bool,
    jit: bool | None,
    workers: Any,
    callback: Callable[[Result], Any] | None,
    progress: bool | None,
    checkpoint: str | os.PathLike[str] | None,
    **options: Any,
) -> Result:
    pool, request = Workers(workers), Request.checked(goal, args=as_args(args), **options)
    _check(fun, callback, jit, jac, pool)
    request.needs_prospector("jac", jac)
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    stored = checkpoints.read(path) if path and path.exists() else None
    if stored:
        checkpoints.check(stored, request.setup)
    kind, read = _reader(request, jac)
    plain = Plain(fun, request.args, request.axes, vectorized, read, pool)
    function, calls = _prepare(plain, jit, request.max_evals, stored)
    if jac is None and goal in ("minimize", "maximize"):
        jac = False
    derivative = derivative_of(function, plain, jac)
    sloped = derivative is not None
    constraints = Constraints(request.constraints, request.axes, jit and None, sloped)
    problem = Problem(kind, request.axes, constraints, function.size, derivative)
    solver = solver_for(request, checkpoints.form_for(stored, problem.form(pool.count)), pool.count)
    position = solver.begin(calls, stepped=not fuses(request, solver, function))
    if stored:
        position = checkpoints.restore(stored, solver, position)
    loop = Loop(request, solver, position, problem, function, callback, path)
    bar = progress_bar("evaluations", request.max_evals, progress, delay=2)
    with contextlib.closing(pool), bar as show:
        return loop.run(show)
