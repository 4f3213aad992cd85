"""What fits and roots share: their outputs are residuals, and their Jacobian shows their errors."""

import numpy as np

from mmjax.core.backends import Array, backend_of, length
from mmjax.core.shapes import Bool, Float
from mmjax.local import noise
from mmjax.local.descent import Descents
from mmjax.local.marquardt import sum_of_squares
from mmjax.local.scales import Scales, median
from mmjax.local.solver import STOPPED
from mmjax.niching.tolerance import CROWD, epsilon_of
from mmjax.problems.context import Context, Estimates
from mmjax.problems.problem import Problem, Verdict, finer_scale
from mmjax.problems.solutions import Ends, Probed, Solutions

_SINGULAR = {True: 1e-9, False: 3e-7}  # a balanced singular value: of derivatives, of differences
_CURVE = 0.05  # of the box: a singular solution that extends so far is a curve
_LOOSE = 0.15  # and yet another point this near to one is no news


def _probes(bank: Descents, context: Context) -> Float[Array, "n p d"]:
    return noise.row_behind(context.box, bank.point, bank.newton, context.scales.epsilon)


def way_to_last_probe(bank: Descents, context: Context) -> Float[Array, "n d"]:
    return _probes(bank, context)[:, -1] - bank.point


def measured_floor(bank: Descents, probed: Probed, scales: Scales) -> Array:
    """Each residual's noise floor, with the noise that the probes show; NaN if one failed."""
    xp = backend_of(probed).xp
    floor = bank.memory.floor - scales.noise + noise.of_rows(probed, scales.random)
    return xp.where(xp.isfinite(probed).all((1, 2))[:, None], floor, xp.nan)


def fades(outputs: Float[Array, "n m"]) -> Bool[Array, ""]:
    """Whether a sample's residuals dwindle towards underflow somewhere."""
    xp = backend_of(outputs).xp
    sizes = xp.where(xp.isfinite(outputs), abs(outputs), 0).max(1)
    faint = sizes < xp.finfo(sizes.dtype).tiny ** 0.4 * xp.minimum(sizes.max(), 1)
    return (faint & (sizes > 0)).any()


class Residuals(Problem):
    probes = noise.ROW

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        return sum_of_squares(outputs)

    def learn(self, estimates: Estimates, outputs: Float[Array, "n m"]) -> Estimates:
        scale = estimates.scale.learn(self.value(outputs))._replace(epsilon=epsilon_of(outputs))
        return estimates._replace(scale=scale, sizes=median(abs(outputs)), fades=fades(outputs))

    def _suspects(self, bank: Descents, context: Context) -> Bool[Array, " n"]:
        """The ends whose noise is worth measuring."""
        raise NotImplementedError

    def probing(self, bank: Descents, context: Context) -> tuple[Float[Array, "n p d"], Array]:
        ended = (bank.status != STOPPED) & (bank.value < np.inf)
        return _probes(bank, context), self._suspects(bank, context) & ended

    def _verdict(
        self, bank: Descents, ends: Ends, estimates: Estimates, context: Context
    ) -> Verdict:
        """A promising descent that failed too near zero for its scale gets one more."""
        finer, again = finer_scale(bank, context.box)
        again &= ~ends.solved & (ends.checks == 0) & ~bank.memory.fine & (bank.status != STOPPED)
        again &= context.promising(bank.value, bank.first_value)
        scale = context.box.xp.where(again[:, None], finer, ends.scale)
        ends = ends._replace(point=bank.point, value=bank.value, scale=scale)
        return Verdict(ends, again, estimates)

    def _response(
        self, jacobian: Float[Array, "n m d"], scale: Float[Array, "n d"]
    ) -> tuple[Float[Array, "n d m"], Bool[Array, " n"]]:
        """How points move when their residuals do, and whether they can move without that."""
        xp, columns = backend_of(scale).xp, scale
        for _ in range(3):  # balanced, so that no unit matters
            sizes = length(jacobian * columns[:, None])
            rows = 1 / xp.where(sizes > 1e-300, sizes, xp.inf)
            sizes = length((jacobian * rows[..., None]).mT)
            columns = xp.where(sizes > 1e-300, 1 / sizes, scale)
        balanced = xp.nan_to_num(rows[..., None] * jacobian * columns[:, None], posinf=0, neginf=0)
        left, strengths, right = xp.linalg.svd(balanced, full_matrices=False)
        firm = strengths > _SINGULAR[self.derivatives]
        inverse = (right.mT * xp.where(firm, 1 / strengths, 0)[:, None]) @ left.mT
        return columns[..., None] * inverse * rows[:, None], firm.sum(1) < jacobian.shape[2]

    def shows_continuum(self, known: Solutions, ends: Ends, span: Array, context: Context) -> Array:
        """Isolated solutions, singular or not, are hit again and again."""
        singular = known.up_to(context.levels.reported) & (known.barrier == 0)
        lone = (singular & (known.hits == 1)).sum()
        many = (lone >= 3 * CROWD) & (lone >= 0.8 * singular.sum())
        return many | (singular & (known.extent > _CURVE)).any()

    def on_continuum(
        self, barrier: Array, rivals: Solutions, gap: Array, context: Context
    ) -> Array:
        return (barrier == 0) & (rivals.barrier == 0) & (gap < _LOOSE)
