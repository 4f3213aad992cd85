"""From a checked request to the solver that will run it."""

from mmjax.algorithms.distinct import Distinct
from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.host import Posed
from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.drivers.compiled import CompiledSolver
from mmjax.drivers.eager import EagerSolver
from mmjax.drivers.solver import Solver
from mmjax.solve.request import Request


def solver_for(request: Request, form: Form, workers: int) -> Solver:
    method, terms = request.method, (request.box, request.max_evals, request.seed, form)
    if type(method) is Prospector:
        guesses = request.axes.to_search(request.guesses)
        return EagerSolver(Posed.of(method, form, guesses, workers), *terms)
    if not isinstance(method, Prospector):
        return CompiledSolver(Distinct(inner=method, tol=request.tol, local=request.local), *terms)
    if form != Form() or len(request.guesses):
        raise ValueError("a subclass of Prospector takes only a plain function and its bounds")
    return CompiledSolver(method, *terms)
