"""SciPy's constraints as equalities, which should be 0, and inequalities, at most 0."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core.shapes import Float
from mmjax.drivers.digest import digest
from mmjax.drivers.objective import as_args
from mmjax.local import differences
from mmjax.statement.axes import Axes
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import Compiled
from mmjax.statement.discrete import OneOf
from mmjax.statement.functions import Function, Plain, Points, block
from mmjax.statement.readers import Jacobian, Vector

_STEP = 1e-7  # of the box, for differences
_EVALS = 10_000  # about how often a constraint is called


class _Part(NamedTuple):
    values: Callable[[Points], Float[np.ndarray, "n p"]]
    slopes: Callable[[Points], Float[np.ndarray, "n p full"]]
    low: Float[np.ndarray, " p"]
    high: Float[np.ndarray, " p"]
    source: Caller | Float[np.ndarray, "p full"]


class _FromDict(NamedTuple):
    fun: Callable[..., Any]
    lb: float
    ub: float
    jac: Callable[..., Any] | None
    args: tuple[Any, ...]


def _from_dict(given: Mapping[str, Any], source: str) -> _FromDict:
    """SciPy's older form: "eq" for fun(x) = 0, and "ineq" for fun(x) ≥ 0."""
    for key in given.keys() - {"type", "fun", "jac", "args"}:
        raise ValueError(f"{source} has the unknown key {key!r}; choose from type, fun, jac, args")
    kind, jac, args = str(given.get("type")).lower(), given.get("jac"), given.get("args", ())
    if kind not in ("eq", "ineq"):
        raise ValueError(f'{source} needs the type "eq" or "ineq", not {given.get("type")!r}')
    if not callable(given.get("fun")) or not (jac is None or callable(jac)):
        raise TypeError(f'{source} needs a function as its "fun", and as its "jac" if it has one')
    args = tuple(args) if isinstance(args, list) else as_args(args)
    return _FromDict(given["fun"], 0.0, 0.0 if kind == "eq" else np.inf, jac, args)


def _checked(given: Any, source: str) -> Any:
    if isinstance(given, Mapping):
        return _from_dict(given, source)
    if not (hasattr(given, "lb") and (hasattr(given, "A") or hasattr(given, "fun"))):
        raise TypeError(
            "constraints takes scipy.optimize.NonlinearConstraint, LinearConstraint and SciPy's "
            f"dicts, not {type(given).__name__}"
        )
    if np.any(getattr(given, "keep_feasible", False)):
        raise ValueError(
            f"{source} has keep_feasible=True, but the search also calls the function at "
            "infeasible points: leave it out, and return NaN where the function has no value"
        )
    return given


def as_list(constraints: Any) -> list[Any]:
    given = [] if constraints is None else constraints
    given = list(given) if isinstance(given, list | tuple) else [given]
    return [_checked(each, f"constraints[{index}]") for index, each in enumerate(given)]


def unused(constraints: list[Any]) -> list[str]:
    """The hints for SciPy's own solvers that were given."""
    hints = ["hess"] * any(callable(getattr(each, "hess", None)) for each in constraints)
    for name in "finite_diff_rel_step", "finite_diff_jac_sparsity":
        hints += [name] * any(getattr(each, name, None) is not None for each in constraints)
    return hints


def _matrix(
    constraint: Any, dim: int | None = None, source: str = ""
) -> Float[np.ndarray, "p full"]:
    dense = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
    matrix = np.atleast_2d(np.asarray(dense, float))
    if dim not in (None, matrix.shape[1]):
        raise ValueError(f"{source} has {matrix.shape[1]} columns for {dim} axes")
    return matrix


def summary(constraints: list[Any]) -> list[str]:
    """What a checkpoint can check of them."""
    return [digest((c.lb, c.ub, _matrix(c) if hasattr(c, "A") else None)) for c in constraints]


def _limits(constraint: Any, size: int, source: str) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (np.broadcast_to(np.ravel(end), size) for end in (constraint.lb, constraint.ub))
    except ValueError:
        raise ValueError(f"{source} gives {size} numbers, which its lb and ub do not fit") from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"{source} can never be met: its lb is {low} and its ub is {high}")
    return low.astype(float), high.astype(float)


def _differences(function: Function, axes: Axes, points: Points) -> Float[np.ndarray, "n p full"]:
    logarithmic = np.isin(range(len(axes.pairs)), axes.log)
    steps = _STEP * np.where(logarithmic, np.abs(points), np.ptp(axes.pairs, 1))
    values = functools.partial(block, function)
    [slopes] = differences.estimate(values, points, values(points), steps, axes.pairs)
    return np.where(steps[:, None] == 0, 0, slopes)


def _part(constraint: Any, source: str, axes: Axes, jit: bool | None, by_jax: bool) -> _Part:
    dim = len(axes.pairs)
    if hasattr(constraint, "A"):
        if axes.complex:
            raise ValueError(f"{source} is linear, which has no meaning for complex coordinates")
        matrix = _matrix(constraint, dim, source)
        for axis, own in axes.levels.items():
            if isinstance(own, OneOf) and matrix[:, axis].any():
                raise ValueError(
                    f"{source} is linear, which has no meaning for the categories of "
                    f"{axes.labels[axis]}: write it as a NonlinearConstraint"
                )
        return _Part(
            lambda points: (points[:, None] * matrix).sum(2),
            lambda points: np.broadcast_to(matrix, (len(points), *matrix.shape)),
            *_limits(constraint, len(matrix), source),
            matrix,
        )
    args, read = getattr(constraint, "args", ()), Vector(source, real=True)
    jac = getattr(constraint, "jac", None)
    by_jax = by_jax and not callable(jac)
    plain = Plain(constraint.fun, args, axes, False, read, name=source)
    function = Caller(plain, jit, _EVALS, repays=by_jax, sloped=by_jax).prepare()
    given: Function | None = None
    if callable(jac):
        name = f"the jac of {source}"
        plain = Plain(jac, args, axes, False, Jacobian(name, read, axes), name=name)
        given = Caller(plain, jit, _EVALS)
    if read.masked:
        raise ValueError(f"{source} is masked at {list(read.masked)}: leave those out of it")

    def slopes(points: Points) -> np.ndarray:
        derivative = function.derivative if isinstance(function.derivative, Compiled) else given
        if derivative is None:
            return _differences(function, axes, points)
        return block(derivative, points).reshape(len(points), -1, dim)

    limits = _limits(constraint, function.size, source)
    return _Part(lambda points: block(function, points), slopes, *limits, function)


class Selection:
    """From numbers with limits to equalities, which come first, and inequalities."""

    def __init__(self, limits: list[tuple[np.ndarray, np.ndarray]]) -> None:
        low, high = (np.concatenate([[], *(pair[end] for pair in limits)]) for end in (0, 1))
        equal, ranged = low == high, low < high
        above, below = ranged & (high < np.inf), ranged & (low > -np.inf)
        self._rows = np.concatenate([np.flatnonzero(which) for which in (equal, above, below)])
        self._limits = np.concatenate([high[equal], high[above], low[below]])
        self.size, self.equalities = len(self._rows), int(equal.sum())
        self._signs = np.where(np.arange(self.size) < self.size - below.sum(), 1.0, -1.0)

    def of(self, raw: Any) -> Any:
        return self._signs * (raw[..., self._rows] - self._limits)


class Constraints(Selection):
    """Calling them is taken to be cheap, and is not counted.

    `by_jax` asks for JAX's derivatives of those that have none of their own.
    """

    def __init__(
        self, constraints: list[Any], axes: Axes, jit: bool | None = None, by_jax: bool = False
    ) -> None:
        self._parts = [
            _part(each, f"constraints[{index}]", axes, jit, by_jax)
            for index, each in enumerate(constraints)
        ]
        self.sources = [part.source for part in self._parts]
        """A function or a matrix for each."""
        self.callers = [source for source in self.sources if isinstance(source, Caller)]
        super().__init__([(part.low, part.high) for part in self._parts])

    def values(self, points: Points) -> Float[np.ndarray, "n c"]:
        return self.of(np.concatenate([part.values(points) for part in self._parts], 1))

    def slopes(self, points: Points) -> Float[np.ndarray, "n c full"]:
        raw = np.concatenate([part.slopes(points) for part in self._parts], 1)
        return self._signs[:, None] * raw[:, self._rows]


def in_jax(
    constraints: list[Any], given: Callable[[Any], Any], point: Any
) -> tuple[Callable[[Any], Any], Selection]:
    """The constraints as one JAX function of a point, which their own functions get as `given`."""

    def raw(index: int, x: Any) -> Any:
        each, source = constraints[index], f"constraints[{index}]"
        if hasattr(each, "A"):
            return (_matrix(each, len(x), source) * x).sum(1)
        returned = each.fun(given(x), *getattr(each, "args", ()))
        return Vector(source, real=True)(returned, None, jnp)[0]

    parts = [functools.partial(raw, index) for index in range(len(constraints))]
    sizes = [jax.eval_shape(part, point).size for part in parts]
    selection = Selection(
        [_limits(c, sizes[i], f"constraints[{i}]") for i, c in enumerate(constraints)]
    )
    return lambda x: selection.of(jnp.concatenate([x[:0], *(part(x) for part in parts)])), selection
