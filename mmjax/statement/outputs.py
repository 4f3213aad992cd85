"""A user's functions together, as the outputs and derivatives that the solver asks for."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mmjax.core.shapes import Float
from mmjax.statement.axes import Axes
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Function, Points, Row
from mmjax.statement.readers import Jacobian, Value, Vector


@dataclasses.dataclass(frozen=True)
class _OneOfTwo:
    """Of a function that returns its value and its derivative."""

    fun: Callable[..., Any]
    which: int

    def __call__(self, *given: Any) -> Any:
        both = self.fun(*given)
        if not isinstance(both, tuple | list) or len(both) != 2:
            raise TypeError("with jac=True, fun must return its value and its derivative")
        return both[self.which]


def as_in_scipy(fun: Any, jac: Any) -> tuple[Any, Any]:
    """SciPy's spellings of `jac` in ours."""
    if jac is True and callable(fun):
        return _OneOfTwo(fun, 0), _OneOfTwo(fun, 1)
    return fun, False if isinstance(jac, str) and jac in ("2-point", "3-point", "cs") else jac


def derivative_of(function: Caller, jac: Any, jit: bool | None) -> Function | None:
    """What `jac` asks for. None asks for JAX's derivative, if there is one."""
    plain = function.plain
    if callable(jac):
        if not isinstance(plain.read, Value | Vector):
            return None  # a loss's derivative would need the residuals too
        read = Jacobian("jac", plain.read, plain.axes)
        plain = dataclasses.replace(plain, fun=jac, read=read, name="jac")
        return Caller(plain, jit and None, function.evals, function.repays or bool(jit))
    if isinstance(function.derivative, Exception):
        if jac:
            function.derivative.add_note('jac="auto" needs a function that JAX can differentiate.')
            raise function.derivative
        return None
    if jac and function.derivative is None:
        raise ValueError(
            f'jac="auto" needs a compiled function, but {function.reason or "jit is False"}; '
            "give jac a function, or False for differences"
        )
    return function.derivative


@dataclasses.dataclass(frozen=True)
class Outputs:
    axes: Axes
    constraints: Constraints
    size: int = 1
    """Of the function's own result."""
    derivative: Function | None = None
    as_equations: bool = False
    """Whether a constraint is one more equation: that its violation is 0."""

    def _active(self, limits: Float[np.ndarray, "n c"]) -> Any:
        equality = np.arange(self.constraints.size) < self.constraints.equalities
        return equality | ~(limits <= 0) | (not self.as_equations)

    def rows(self, points: Points, own: Iterator[Row]) -> Iterator[Row]:
        """The function's `own` rows, with the constraints added."""
        if not self.constraints.size or not len(points):
            return own
        limits = self.constraints.values(points)
        return map(np.append, own, np.where(self._active(limits), limits, 0))

    def slopes(self, points: Points) -> Iterator[Float[np.ndarray, "m d"]]:
        if self.derivative is None or not len(points):
            return
        if self.constraints.size:
            more = self.constraints.slopes(points)
            if self.as_equations:
                more = np.where(self._active(self.constraints.values(points))[..., None], more, 0)
        for index, row in enumerate(self.derivative(points)):
            jacobian = np.asarray(row).reshape(self.size, -1)
            if self.constraints.size:
                jacobian = np.concatenate([jacobian, more[index]])
            yield self.axes.chain(jacobian, points[index])
