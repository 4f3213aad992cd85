"""The covariance of each fit, as SciPy's `curve_fit` defines it, and what is to be said of it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mmjax.core.remark import Note, Remark
from mmjax.core.shapes import Bool, Float
from mmjax.solve.request import Request
from mmjax.statement import jacobian as differences
from mmjax.statement.axes import Axes
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import Compiled, traced_at
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Function, Points, block
from mmjax.statement.jacobian import Slopes
from mmjax.statement.readers import Jacobian, Vector, vector_of

_ROUNDING = {True: 1e-14, False: 1e-7}  # of an exact derivative, in float64 and in float32
_NEAR = 1e-6  # of its error, at which a parameter is on a bound
_ASIDE = 1237  # floats: a search that has converged has tried the nearest few
_TOPICS = {
    "The data do not": Remark.UNDETERMINED,
    "The data hardly": Remark.HARDLY_DETERMINED,
    "The residuals are noisy": Remark.NOISE,
    "On a bound": Remark.ON_BOUND,
    "A fit is at the limit": Remark.ON_CONSTRAINT,
    "": Remark.NO_ERRORS,
}


class Errors(NamedTuple):
    covariance: Float[np.ndarray, "k full full"]
    remarks: list[str]
    nfev: int = 0
    njev: int = 0


def note(sentence: str) -> Note:
    """A checkpoint holds only the sentences, whose beginnings tell what they are about."""
    return Note(_TOPICS[next(filter(sentence.startswith, _TOPICS))], sentence)


def _cost(axes: Axes, sloped: bool) -> int:
    """The least that one fit's errors take."""
    return 2 if sloped else 1 + differences.STENCIL * len(axes.free)


def reserve(max_evals: int, axes: Axes, sloped: bool) -> int:
    """The evaluations that are held back from the search."""
    cost = _cost(axes, sloped)
    least = min(2 * cost, max_evals // 3)
    return 0 if least < cost else min(max(max_evals // 20, least), 128 * cost)


def within(normals: Float[np.ndarray, "c d"]) -> Float[np.ndarray, "d f"]:
    """Orthonormal directions that keep to the equalities."""
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(normals / np.where(lengths > 0, lengths, 1))
    return directions[np.count_nonzero(sizes > 1e-12) :].T


def inverse_curvature(
    slopes: Slopes, normals: Float[np.ndarray, "c d"], reach: Float[np.ndarray, " d"]
) -> tuple[Float[np.ndarray, "d d"], Bool[np.ndarray, " d"], int]:
    """The inverse of JᵀJ where there is one; the parameters that it leaves open; and its rank.

    Columns are scaled to one length first, so that the units decide nothing. One that is all error,
    or changes nothing over its parameter's whole `reach`, counts as zero.
    """
    lengths = np.linalg.norm(slopes.matrix, axis=0)
    dead = ~(slopes.errors < 0.3) | (lengths * reach < 1e-100)
    scales = np.where(dead, (lengths * reach).max(initial=0, where=~dead) or 1, lengths * reach)
    scales = reach / scales
    basis = within(normals * scales) if len(normals) else np.eye(len(scales))
    scaled = np.where(dead, 0, slopes.matrix * scales) @ basis
    scaled = np.pad(scaled, ((0, max(len(scales) - len(scaled), 0)), (0, 0)))
    _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    noise = np.linalg.norm(slopes.errors[~dead])
    rank, directions = np.count_nonzero(sizes > min(10 * noise, 0.01)), directions @ basis.T
    leak = min(max(1e-6, 10 * noise / sizes[:rank].min(initial=1)), 0.01)
    root = directions[:rank] / sizes[:rank, None] * scales
    return root.T @ root, np.linalg.norm(directions[rank:], axis=0) > leak, int(rank)


def listed(names: list[str]) -> str:
    names = names if len(names) <= 12 else [*names[:11], f"{len(names) - 11} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class Estimator:
    """It evaluates the residuals as they are before any loss."""

    def __init__(
        self, request: Request, function: Caller, jac: object, constraints: Constraints, budget: int
    ) -> None:
        vector = vector_of(function.plain.read)
        assert vector is not None
        self._axes, self._constraints = function.plain.axes.continuous, constraints
        self._loss, self._absolute, self._budget = request.loss, request.absolute, budget
        self._residuals, self._derivative = _unweighed(function, vector, jac)
        self._rounding = _ROUNDING[function.compiled.x64 if function.compiled else True]
        self._nfev = self._njev = 0
        self._said: dict[str, dict[str, None]] = {}

    def errors(self, fits: Points, costs: Float[np.ndarray, " k"]) -> Errors:
        full, least = len(self._axes.pairs), _cost(self._axes, self._derivative is not None)
        covariance = np.full((len(fits), full, full), np.nan)
        if not len(self._axes.free):
            return Errors(np.zeros_like(covariance), [])
        count = min(len(fits), self._budget // least)
        for row in range(count):
            allowed = self._budget - self._nfev - self._njev - least * (count - 1 - row)
            covariance[row] = self._covariance(fits[row], costs[row], allowed)
        remarks = [
            words.format(listed(list(names))) if names else words
            for words, names in self._said.items()
        ]
        if count < len(fits):
            which = f"all but the first {count} fits" if count else "the fit"
            remarks.append(f"No evaluations were left for the errors of {which}: raise max_evals.")
        return Errors(covariance, remarks, self._nfev, self._njev)

    def _evaluate(self, points: Points) -> Float[np.ndarray, "n m"]:
        self._nfev += len(points)
        return block(self._residuals, points)

    def _say(self, words: str, about: Bool[np.ndarray, " d"] | None = None) -> None:
        names = [] if about is None else [self._axes.labels[a] for a in self._axes.free[about]]
        if names or about is None:
            self._said.setdefault(words, {}).update(dict.fromkeys(names))

    def _slopes(self, x: Float[np.ndarray, " full"], allowed: int) -> tuple[Slopes, np.ndarray]:
        """With the residuals."""
        if self._axes.levels:  # no point is evaluated twice, and one just beside it will do
            x, axis = x.copy(), self._axes.free[0]
            x[axis] += _ASIDE * (np.nextafter(x[axis], self._axes.pairs[axis].mean()) - x[axis])
        centre, free = self._evaluate(x[None])[0], self._axes.free
        if self._derivative is not None:
            self._njev += 1
            matrix = block(self._derivative, x[None]).reshape(len(centre), -1)[:, free]
            exact = Slopes(matrix, np.full(len(free), self._rounding))
            allowed -= 1
            if np.isfinite(matrix).all() or allowed < _cost(self._axes, False):
                return exact, centre
        at, each = (self._evaluate, x, centre, self._axes), differences.STENCIL * len(free)
        wide = differences.SECANT_ROUNDS * each * (allowed > 2 * differences.SECANT_ROUNDS * each)
        slopes = differences.jacobian(*at, allowed - 1 - wide)
        return differences.secants(*at, slopes) if slopes.rough and wide else slopes, centre

    def _normals(self, x: Float[np.ndarray, " full"]) -> Float[np.ndarray, "c d"]:
        """Of all the constraints, whose calls do not count."""
        if not self._constraints.size:
            return np.zeros((0, len(self._axes.free)))
        values = self._constraints.values
        return differences.jacobian(values, x, values(x[None])[0], self._axes, 10**6).matrix

    def _covariance(self, x: np.ndarray, cost: float, allowed: int) -> np.ndarray:
        axes, equalities = self._axes, self._constraints.equalities
        (slopes, residuals), normals = self._slopes(x, allowed), self._normals(x)
        (low, high), at = axes.pairs[axes.free].T, x[axes.free]
        reach, failed = np.maximum(high - low, np.abs(at)), ~np.isfinite(slopes.matrix).all(0)
        if failed.any() or not np.isfinite(normals[:equalities]).all():
            self._say(
                "There are no errors, as a derivative by {} is not finite.", failed | ~failed.any()
            )
            return np.full((len(x), len(x)), np.nan)
        with np.errstate(all="ignore"):
            slopes = slopes._replace(matrix=slopes.matrix * self._loss.weights(residuals)[:, None])
            part, left_open, rank = inverse_curvature(slopes, normals[:equalities], reach)
            spare = len(residuals) - rank
            if not self._absolute:
                part *= cost / spare if spare > 0 else np.inf
            if not self._absolute and spare <= 0:
                self._say("No residuals are left over to estimate the errors from: give sigma.")
                np.fill_diagonal(part, np.inf)
            errors = np.sqrt(np.diag(part))
            left_open |= np.isfinite(errors) & (errors > reach / _NEAR)
            near = np.maximum(_NEAR * np.fmin(errors, high - low), 1e-12 * np.abs(at))
        vague = ~left_open & np.isfinite(errors) & (errors > reach)
        bound = (np.minimum(at - low, high - at) <= near) & ~np.isin(axes.free, axes.periodic)
        if slopes.rough:
            self._say(
                "The residuals are noisy or have jumps, so the errors are rough, or infinite. If "
                "an integrator or a solver computes them, tighten its tolerances."
            )
        self._say("The data do not determine {}.", left_open & (not slopes.rough))
        self._say("The data hardly determine {}: the error exceeds the bounds.", vague)
        self._say("On a bound, which the errors ignore: {}.", bound & ~left_open)
        if len(normals) > equalities:
            slack = -self._constraints.values(x[None])[0, equalities:]
            if (slack <= np.maximum(np.abs(normals[equalities:]) @ near, 1e-8)).any():
                self._say("A fit is at the limit of an inequality, which the errors ignore.")
        part[left_open], part[:, left_open] = np.nan, np.nan
        part[left_open, left_open] = np.inf
        covariance = np.zeros((len(x), len(x)))
        covariance[np.ix_(axes.free, axes.free)] = part
        return covariance


def _unweighed(function: Caller, vector: Vector, jac: object) -> tuple[Function, Function | None]:
    """The residuals before any loss, and their derivative if it is to be had."""
    plain, compiled = dataclasses.replace(function.plain, read=vector), function.compiled
    derivative: Function | None = None
    if isinstance(function.derivative, Compiled):
        derivative = function.derivative
    if compiled and function.plain.read is not vector:
        compiled = Compiled(traced_at(plain, compiled.x64), compiled.x64, 1)
        derivative = derivative and compiled.derivative()
    if callable(jac):
        read = Jacobian("jac", vector, plain.axes)
        own = dataclasses.replace(plain, fun=jac, read=read, name="jac")
        derivative = Caller(own, function.jit and None, 1)
    return compiled or plain, derivative
