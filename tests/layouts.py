"""The settings and arrays that a checkpoint of each algorithm holds."""

import mmjax
from mmjax.drivers import checkpoint
from mmjax.drivers.solver import MOVING
from mmjax.problems import Minima
from mmjax.solve.posing import solver_for
from mmjax.solve.request import Request


def layouts():
    found = {}
    for name in mmjax.ALGORITHMS:
        request = Request.checked("minimize", [(0, 1)] * 2, method=name, max_evals=100)
        solver = solver_for(request, Minima(), 1)
        moving = getattr(solver, "shapes", None) or solver.arrays(solver.begin()).values()
        arrays = checkpoint.named_arrays(dict(zip(MOVING, moving, strict=True)))[0]
        arrays = {key: a for key, a in arrays.items() if not key.startswith("state.wave.")}
        shapes = (f"{key}:{array.dtype}{list(array.shape)}" for key, array in arrays.items())
        found[name] = " ".join([*request.method.settings(), *shapes])
    return found
