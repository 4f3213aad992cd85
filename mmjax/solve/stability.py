"""Each root's Jacobian and eigenvalues: whether it is a stable state of dx/dt = fun(x)."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.remark import Note, Remark
from mmjax.core.shapes import Bool, Complex, Float
from mmjax.solve.uncertainty import within
from mmjax.statement import jacobian as differences
from mmjax.statement.axes import Axes
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Function, Points, block

Matrix = Float[np.ndarray, "m full"]
_PLACE = 1e-7  # of its size: how far off a root may be, if it is multiple
_SHAKES = 4  # of the Jacobian within its error, which show the eigenvalues'
_MOST_NUMBERS = 2**24


class Stability(NamedTuple):
    jacobian: Float[np.ndarray, "k m full"]
    eigenvalues: Complex[np.ndarray, "k n"] | None = None
    stable: Bool[np.ndarray, " k"] | None = None
    marginal: Bool[np.ndarray, " k"] | None = None

    def only(self, rows: Any) -> "Stability":
        return Stability(*(part if part is None else part[rows] for part in self))  # type: ignore[arg-type]

    @property
    def notes(self) -> list[Note]:
        rows = np.flatnonzero(self.marginal if self.marginal is not None else ())
        which = f"row {rows[0]}" if len(rows) == 1 else f"{len(rows)} rows"
        words = (
            f"As a steady state, {which} cannot be told stable or not: an eigenvalue's real part "
            "is 0 within its error."
        )
        return [Note(Remark.MARGINAL, words)] * bool(len(rows))


@dataclasses.dataclass(frozen=True)
class Later:
    """For the roots of a call with `over`, of which few are ever looked at."""

    compute: Any

    @functools.cached_property
    def value(self) -> Stability:
        return self.compute()

    def __reduce__(self) -> Any:
        return Stability, tuple(self.value)


def reserve(max_evals: int, axes: Axes, sloped: bool) -> int:
    """The evaluations that are held back from the search."""
    each = 2 if sloped else 1 + differences.STENCIL * len(axes.free)
    return min(max_evals // 20, 256 * each) * (max_evals // 20 >= each)


@dataclasses.dataclass
class Linearisation:
    function: Caller
    derivative: Function | None
    constraints: Constraints
    budget: float
    free_of_charge: bool = False
    """Whether the derivative is that of a recorded formula, which calls nothing."""
    nfev: int = 0
    njev: int = 0

    def _evaluate(self, points: Points) -> Float[np.ndarray, "n m"]:
        self.nfev += len(points)
        return block(self.function, points)

    def _exactly(self, roots: Points) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians, and how far each entry changes within its root's error."""
        assert self.derivative is not None
        low, high = self.function.plain.axes.pairs.T
        offsets = _PLACE * np.where(roots == 0, 0, np.maximum(abs(roots), 1e-9 * (high - low)))
        beside = np.clip(roots + np.where(roots > (low + high) / 2, -offsets, offsets), low, high)
        self.njev += 2 * len(roots) * (not self.free_of_charge)
        here, there = block(self.derivative, np.r_[roots, beside]).reshape(
            2, len(roots), -1, len(low)
        )
        return here, abs(there - here) + 1e-14 * abs(here)

    def _by_differences(self, root: np.ndarray, allowed: float) -> tuple[Matrix, Matrix]:
        axes, centre = self.function.plain.axes, self._evaluate(root[None])[0]
        slopes = differences.jacobian(
            self._evaluate, root, centre, axes, int(min(allowed, 1e9)) - 1
        )
        matrix, errors = np.zeros((2, len(centre), len(root)))
        own = (
            slopes.spreads
            + 1e-10 * abs(slopes.matrix)
            + _PLACE * abs(root[axes.free]) * slopes.bends
        )
        matrix[:, axes.free], errors[:, axes.free] = slopes.matrix, own
        return matrix, errors

    def _jacobians(self, roots: Points) -> tuple[np.ndarray, np.ndarray]:
        """NaN for those that the budget does not reach."""
        shape, axes = (len(roots), self.function.size, roots.shape[1]), self.function.plain.axes
        least = 2 if self.derivative else 1 + differences.STENCIL * len(axes.free)
        count = len(roots) if self.free_of_charge else int(min(len(roots), self.budget // least))
        matrices, errors = np.full((2, *shape), np.nan)
        if self.derivative and count:
            matrices[:count], errors[:count] = self._exactly(roots[:count])
        for row in range(0 if self.derivative else count):
            allowed = self.budget - self.nfev - least * (count - 1 - row)
            matrices[row], errors[row] = self._by_differences(roots[row], allowed)
        return matrices * np.isin(range(shape[2]), axes.free), errors

    def of(self, roots: Points) -> Stability | None:
        """Eigenvalues need an equation for each axis. Equalities keep motion to their surface."""
        axes, size, equalities = (
            self.function.plain.axes,
            self.function.size,
            self.constraints.equalities,
        )
        if roots.size * size > _MOST_NUMBERS or not len(axes.free):
            return None
        with np.errstate(all="ignore"):
            matrices, errors = self._jacobians(roots)
            if size not in (len(axes.free), len(axes.pairs)):
                return Stability(matrices)
            rows = axes.free if size == len(axes.pairs) else slice(None)
            own, errors = (each[:, rows][..., axes.free] for each in (matrices, errors))
            known = np.isfinite(own + errors).all((1, 2))
            signs = np.random.default_rng(0).choice([-1, 1], (_SHAKES, 1, *own.shape[1:]))
            shaken = np.nan_to_num(
                own + np.r_[0 * signs[:1], signs, -signs] * errors, posinf=0, neginf=0
            )
            if equalities and len(roots):
                bases = self._bases(roots)
                shaken = bases.mT @ shaken @ bases
            values = np.linalg.eigvals(shaken).astype(complex)
            leading, largest = values.real.max(2, initial=-np.inf), abs(values[0]).max(1, initial=0)
            doubt = 2 * abs(leading - leading[0]).max(0, initial=0) + 1e-15 * largest
        marginal = known & (abs(leading[0]) <= doubt)
        eigenvalues = np.where(known[:, None], -np.sort(-values[0]), np.nan)
        return Stability(matrices, eigenvalues, known & ~marginal & (leading[0] < 0), marginal)

    def _bases(self, roots: Points) -> Float[np.ndarray, "k d n"]:
        axes, values = self.function.plain.axes, self.constraints.values
        normals = (
            differences.jacobian(values, x, values(x[None])[0], axes, 10**6).matrix for x in roots
        )
        bases = [within(np.nan_to_num(each[: self.constraints.equalities])) for each in normals]
        return np.array([basis[:, : min(b.shape[1] for b in bases)] for basis in bases])
