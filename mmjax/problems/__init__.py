"""The problem types. All that differs between minima, fits and roots is here."""

from mmjax.problems.constrained import ConstrainedFits, ConstrainedMinima
from mmjax.problems.fits import Fits
from mmjax.problems.minima import Minima
from mmjax.problems.problem import Problem
from mmjax.problems.roots import Roots

__all__ = ["ConstrainedFits", "ConstrainedMinima", "Fits", "Minima", "Problem", "Roots"]
