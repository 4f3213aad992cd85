"""From a checked request to its problem type, the function's caller, and the solver."""

import contextlib
import dataclasses
import functools
from typing import Any

from mmjax import problems
from mmjax.algorithms.distinct import Distinct
from mmjax.algorithms.lattice import LatticeSearch
from mmjax.algorithms.prospector.host import HostProspector
from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.drivers.compiled import CompiledSolver
from mmjax.drivers.eager import EagerSolver
from mmjax.drivers.solver import Solver
from mmjax.solve.request import EVALS_PER_AXIS, Request
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import Compiled
from mmjax.statement.functions import Plain
from mmjax.statement.outputs import Outputs
from mmjax.statement.readers import SKETCH, Fit, Reader, Value, Vector, vector_of

COMPILED_FROM = 200_000
"""The budget that repays starting JAX and compiling plain code, if it was asked for and is sure to
be spent: that takes about as long as 100,000 calls of a cheap function."""
FUSED_FROM = 10_000_000
"""The budget that repays compiling the algorithm too, in one program with the function."""
_SKETCHED_FROM = 2000  # residuals, from which the solver would take longer than most models
_PATIENT_EVALS = 5_000  # about what a search with patience takes


def reader_for(request: Request) -> Reader:
    """Under constraints, a fit is a minimum of the sum of squares."""
    residuals = Vector("the function's residuals", sigma=request.sigma)
    summed = bool(request.constraints)
    if request.fits and (summed or request.loss.robust):
        return Fit(residuals, request.loss, summed)
    return residuals if request.fits or request.goal == "roots" else Value(request.sign)


def problem_for(request: Request, outputs: Outputs) -> problems.Problem:
    constraints = outputs.constraints
    given = outputs.size + constraints.size, outputs.derivative is not None
    if request.goal == "roots":
        return problems.Roots(*given)
    if constraints.size:
        kind = problems.ConstrainedFits if request.fits else problems.ConstrainedMinima
        return kind(*given, constraints.equalities)
    return (problems.Fits if request.fits and not request.constraints else problems.Minima)(*given)


def caller_for(request: Request, plain: Plain, jit: bool | None, jac: Any, header: Any) -> Caller:
    """The choice follows the request, never the clock. A search that is resumed keeps its own."""
    budget, vector = request.max_evals, vector_of(plain.read)
    long = budget >= max(COMPILED_FROM, EVALS_PER_AXIS * request.box.dim + 1)
    auto, was = isinstance(jac, str), header.get("jit")
    function = Caller(
        plain,
        False if plain.workers or was is False else jit,
        evals=min(budget, _PATIENT_EVALS) if request.patient else budget,
        repays=(long and not request.patient) or auto or bool(was),
        sloped=auto or (jac is None and vector is not None),
        reason=header.get("reason", "workers were given" if plain.workers and jit is None else ""),
        fitted=functools.partial(_sketched, request, header),
    )
    if vector and was is False and (jit is False or "layout" not in header):
        with contextlib.suppress(KeyError):  # an older file has the size of the outputs
            layout = header.get("layout") or [[header["size"]] if vector is plain.read else None]
            vector.adopt(*layout)
        function.plain = function.fitted(plain)
    elif vector or function.jit or function.repays:
        function.prepare(request.guesses, most=max(budget // 2, 1))
    return function


def _sketched(request: Request, header: Any, plain: Plain) -> Plain:
    """A fit of many residuals is searched on a sketch of them, unless it was begun without."""
    vector, begun = vector_of(plain.read), header.get("form", {}).get("outputs", SKETCH)
    many = plain.read.size > _SKETCHED_FROM and len(request.axes.free) <= SKETCH // 8
    if not (vector and many and request.fits and begun == SKETCH):
        return plain
    return dataclasses.replace(plain, read=Fit(vector, request.loss, False, sketched=True))


def fusible(request: Request, function: Caller) -> Compiled | None:
    """The function, if it is to run in one program with the algorithm."""
    long, compiled = request.max_evals >= FUSED_FROM and not request.patient, function.compiled
    suits = compiled and compiled.x64 and compiled.on_cpu and request.axes.plain
    return compiled if long and suits else None


def solver_for(
    request: Request, problem: problems.Problem, workers: int, fused: bool = False
) -> Solver:
    method, terms = request.method, (request.box, request.max_evals, request.seed)
    if not isinstance(method, Prospector):
        return CompiledSolver(Distinct(inner=method, tol=request.tol, local=request.local), *terms)
    plain = problem == problems.Minima() and not (len(request.guesses) or request.axes.levels)
    if type(method) is Prospector and not (plain and fused):
        guesses, discrete = request.axes.to_search(request.guesses), request.box.discrete
        if discrete.all():
            return EagerSolver(LatticeSearch(method, problem, guesses, workers), *terms, problem)
        posed: Any = method.settings() | {"problem": problem, "workers": workers}
        host = HostProspector(**posed, guesses=guesses, mixed=bool(discrete.any()))
        return EagerSolver(host, *terms, problem)
    if not plain:
        raise ValueError("a subclass of Prospector takes only a plain function and its bounds")
    return CompiledSolver(method, *terms)
