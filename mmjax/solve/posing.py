"""From a checked request to the solver that will run it."""

from mmjax.algorithms.distinct import Distinct
from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.posed import Posed
from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.core.algorithm import Algorithm
from mmjax.drivers.solver import Solver
from mmjax.solve.request import Request


def solver_for(request: Request, form: Form, workers: int) -> Solver:
    algorithm: Algorithm = request.method
    if type(algorithm) is Prospector:
        algorithm = Posed.of(algorithm, form, request.axes.to_search(request.guesses), workers)
    elif not isinstance(algorithm, Prospector):
        algorithm = Distinct(inner=algorithm, tol=request.tol, local=request.local)
    elif form != Form() or len(request.guesses):
        raise ValueError("a subclass of Prospector takes only a plain function and its bounds")
    return Solver(algorithm, request.box, request.max_evals, request.seed)
