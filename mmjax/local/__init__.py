"""Local solvers. Each advances a bank of searches in lock step, in NumPy or under `jit`."""

from mmjax.local.bfgs import BFGS
from mmjax.local.bisection import Bisection
from mmjax.local.cmsa import CMSAES
from mmjax.local.marquardt import LevenbergMarquardt
from mmjax.local.newton import DampedNewton
from mmjax.local.scales import Scales
from mmjax.local.solver import Status, solve
from mmjax.local.sqp import SQP

__all__ = [
    "BFGS", "CMSAES", "SQP", "Bisection", "DampedNewton", "LevenbergMarquardt", "Scales", "Status",
    "solve",
]  # fmt: skip
