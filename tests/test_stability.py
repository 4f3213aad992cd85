"""The Jacobians of roots, against those worked out by hand."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import mmjax
from mmjax import Remark

BOX = [(-30, 30), (-30, 30), (-5, 50)]
WAYS = [{}, {"prove": False}]


def lorenz(v, rho=15.0, xp=np):
    x, y, z = v
    return xp.array([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z])


def by_hand(v, rho=15.0):
    return [[-10, 10, 0], [rho - v[2], -1, -v[0]], [v[1], v[0], -8 / 3]]


@pytest.mark.parametrize(
    "options", [*WAYS, {"prove": False, "jac": by_hand}, {"prove": False, "args": (15.0, jnp)}]
)
def test_lorenzs_states(options):
    result = pickle.loads(pickle.dumps(mmjax.roots(lorenz, BOX, **options)))
    wanted = np.array([*map(by_hand, result.optima)])
    np.testing.assert_allclose(result.jacobian, wanted, 1e-7, 1e-7)
    np.testing.assert_allclose(result.eigenvalues, -np.sort(-np.linalg.eigvals(wanted)), 1e-7)
    assert result.stable.tolist() == (result.optima[:, 2] > 1).tolist() and len(result.stable) == 3
    assert Remark.MARGINAL not in result.remarks


def test_its_evaluations_count():
    calls = []
    result = mmjax.roots(
        lambda v: calls.append(1) or lorenz(v), BOX, jit=False, patience=None, max_evals=4000
    )
    assert len(calls) == result.nfev <= 4000 and result.stable.sum() == 2


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize(
    ("function", "bounds"),
    [
        (lambda v: [v[0] * (1 - v[1]), v[1] * (v[0] - 1)], [(0.5, 2)] * 2),
        (lambda x: x * x - 2 * x + 1, (0, 3)),
        (lambda x: -((x - 1) ** 3), (0, 3)),
        (lambda x: x * x, (-1, 3)),
        (lambda v: lorenz(v, 470 / 19), [(1, 30)] * 3),
    ],
)
def test_a_root_on_the_boundary_of_stability_is_said_to_be(function, bounds, options):
    result = mmjax.roots(function, bounds, max_evals=4000, **options)
    assert result.stable.tolist() == [False] and Remark.MARGINAL in result.remarks


@pytest.mark.parametrize("options", WAYS)
def test_slow_and_fast_rates_in_si_units(options):
    def rates(c):
        return [1e-9 - 1e9 * c[0], 1e3 * c[0] - 1e-4 * c[1]]

    result = mmjax.roots(rates, [(0, 1e-15), (0, 1e-9)], **options)
    assert result.stable.all() and result.eigenvalues[0] == pytest.approx([-1e-4, -1e9])


@pytest.mark.parametrize("options", WAYS)
def test_a_conservation_law_is_taken_out(options):
    def rates(c):
        return [3 * c[1] - 2 * c[0], 2 * c[0] - 3 * c[1]]

    result = mmjax.roots(rates, [(0, 1)] * 2, constraints=LinearConstraint([1, 1], 1, 1), **options)
    assert result.eigenvalues == pytest.approx(np.array([[-5]])) and result.stable.all()
    assert result.jacobian.shape == (1, 2, 2)


def test_other_shapes():
    surplus = mmjax.roots(lambda x: [x - 1, x * x - 1], (0, 2))
    assert surplus.jacobian.ravel() == pytest.approx([1, 2]) and surplus.stable is None
    fixed = mmjax.roots(lambda p: p["rate"] * (1 - p["x"]), {"rate": (3, 3), "x": (0, 2)})
    assert fixed.eigenvalues.tolist() == [[-3]] and fixed.jacobian.tolist() == [[[0, -3]]]
    assert mmjax.roots(lambda x: x * x + 1, (0, 1)).stable.shape == (0,)
    assert mmjax.minimize(abs, (-1, 1)).jacobian is None


def test_each_problem_of_many():
    states = mmjax.roots(lambda x, a: a * x - x**3, (-3, 3), over=np.linspace(1, 4, 20))
    assert states[19].eigenvalues[:, 0] == pytest.approx([-8, 4, -8])
    assert pickle.loads(pickle.dumps(states[0])).stable.tolist() == [True, False, True]


def test_a_root_at_a_kink_of_a_black_box_is_not_called_stable():
    result = mmjax.roots(lambda x: max(-3 * (x - 1), x - 1), (-1, 4), prove=False)
    assert result.stable.tolist() == [False] and mmjax.Remark.MARGINAL in result.remarks
