"""Roots, fits, derivatives, constraints, names and guesses."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from known import HIMMELBLAU, Known, himmelblau, nearly_all, seeds
from scipy import optimize

import mmjax
from mmjax import Remark

SQUARE = [(-2, 2)] * 2


def bisected(fun, centres, reach):
    return [optimize.brentq(fun, centre - reach, centre + reach) for centre in centres]


HALVES = np.pi * (np.arange(20) + 0.5)
EQUATIONS = {
    "beam": (
        lambda x: jnp.cos(x) * jnp.cosh(x) + 1, (0, 20 * np.pi),
        bisected(lambda x: np.cos(x) * np.cosh(x) + 1, HALVES, 0.5),
    ),
    "close pair": (lambda x: (x - 0.5) * (x - 0.5001) * (x - 4), (0, 10), [0.5, 0.5001, 4]),
    "multiple": (
        lambda x: (x * x - 1) ** 4 * (x * x - 2) ** 4, (-2, 2), [-(2**0.5), -1, 1, 2**0.5],
    ),
    "poles": (
        lambda x: jnp.tan(x) - x, (0.1, 20),
        bisected(lambda x: np.sin(x) - x * np.cos(x), HALVES[1:6], 0.5),
    ),
}  # fmt: skip


@pytest.mark.seeds
@pytest.mark.parametrize("name", EQUATIONS)
def test_the_roots_of_awkward_equations(name):
    fun, bounds, roots = EQUATIONS[name]
    known = Known(fun, [bounds], np.array(roots)[:, None])
    assert nearly_all(
        known.matches(mmjax.roots(fun, [bounds], seed=s).optima, 3e-6) for s in seeds(3)
    )


def test_no_root_gives_the_nearest_miss_and_a_curve_says_so():
    none = mmjax.roots(lambda x: x * x + 1e-6, [(-1, 1)])
    assert not none.success and len(none.optima) == 0 and "squares of 1e-12" in none.message
    assert Remark.NO_ROOT in none.remarks
    ring = mmjax.roots(lambda x: [x @ x - 1], SQUARE)
    assert 1 <= len(ring.optima) <= 20 and Remark.CONTINUUM in ring.remarks
    np.testing.assert_allclose(np.linalg.norm(ring.optima, axis=1), 1, 1e-8)


def equations(x, factor=1.0):
    return [factor * (x[0] ** 2 + x[1] - 11), x[0] + x[1] ** 2 - 7]


@pytest.mark.parametrize("factor", [1e-6, 1.0, 1e6])
def test_an_equations_scale_does_not_matter(factor):
    result = mmjax.roots(equations, HIMMELBLAU.bounds, args=(factor,), jac="auto")
    assert HIMMELBLAU.matches(result.optima, 1e-7) and result.saturated and result.njev


def test_plain_residuals_and_their_jacobian_are_called_as_often_as_is_counted():
    calls = []
    result = mmjax.roots(
        lambda x: calls.append("fun") or equations(x), HIMMELBLAU.bounds, jit=False,
        jac=lambda x: calls.append("jac") or [[2 * x[0], 1], [1, 2 * x[1]]],
    )  # fmt: skip
    assert HIMMELBLAU.matches(result.optima, 1e-7)
    assert (calls.count("fun"), calls.count("jac")) == (result.nfev, result.njev)


def test_fits_by_name_on_log_axes_resume_from_a_checkpoint(tmp_path):
    t = np.geomspace(0.01, 100, 9)

    def residuals(p):
        return jnp.exp(-p["a"] * t) + jnp.exp(-p["b"] * t) - np.exp(-0.02 * t) - np.exp(-30 * t)

    bounds, options = {"a": (1e-4, 1e3), "b": (1e-4, 1e3)}, {"log": ["a", "b"], "prove": False}
    result = mmjax.least_squares(residuals, bounds, **options)
    np.testing.assert_allclose(np.sort(result.params["a"]), [0.02, 30], 1e-6)
    assert str(result).splitlines()[1].split() == ["value", "a", "b"]
    options["checkpoint"] = tmp_path / "c"
    assert not mmjax.least_squares(residuals, bounds, callback=lambda r: True, **options).success
    resumed = mmjax.least_squares(residuals, bounds, **options)
    np.testing.assert_array_equal(resumed.optima, result.optima)


def test_a_guess_leads_to_a_needle():
    def needle(x):
        return -jnp.exp(-1e8 * jnp.sum((x - 0.7) ** 2))

    result = mmjax.minimize(needle, SQUARE, x0=[[0, 0], [0.70005, 0.7]], max_evals=5000)
    np.testing.assert_allclose(result.optima, [[0.7, 0.7]], atol=1e-6)


@pytest.mark.parametrize(("n", "count"), [(2, 2), (5, 5)])
def test_deb_and_sahas_optima_are_linprogs(n, count):
    rows = np.array([np.roll(np.arange(1, n + 1), j) for j in range(count)]) ** 2
    squares = optimize.linprog(np.ones(n), -rows, np.full(count, -(n**2))).x
    optima = np.unique(np.sqrt(squares) * list(itertools.product([-1, 1], repeat=n)) + 0.0, axis=0)
    known = Known(lambda x: x @ x, [(-n - 1, n + 1)] * n, optima)
    outside = optimize.NonlinearConstraint(lambda x: rows @ x**2, n**2, np.inf)
    result = mmjax.minimize(*known[:2], constraints=outside, max_evals=10_000 * n)
    assert known.matches(result.optima, 1e-5)
    assert (result.optima**2 @ rows.T >= n**2 - 1e-8).all()


def test_the_maxima_of_xyz_on_the_sphere():
    signs = np.array([s for s in itertools.product([-1, 1], repeat=3) if np.prod(s) > 0])
    known = Known(jnp.prod, [(-1, 1)] * 3, signs / 3**0.5)
    sphere = optimize.NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = mmjax.maximize(*known[:2], constraints=sphere, max_evals=20_000)
    assert known.matches(result.optima, 1e-5)


def test_with_no_feasible_point_the_least_violation_is_given():
    beyond = optimize.LinearConstraint([[1, 1], [1, 0]], [5, -9], np.inf)
    result = mmjax.minimize(himmelblau, SQUARE, constraints=beyond, max_evals=3000)
    assert result.remarks == (Remark.INFEASIBLE,)
    assert not result.success and "The least violation is 1, at [2, 2]" in result.message


def test_derivatives_find_both_signs_of_an_eigenvector_in_100_dimensions():
    data = np.random.default_rng(0).normal(size=(100, 300))
    matrix = data @ data.T / 300
    result = mmjax.minimize(
        lambda x: jnp.square(matrix - jnp.outer(x, x)).sum(), [(-2, 2)] * 100, jac="auto",
        max_evals=20_000,
    )  # fmt: skip
    values, vectors = np.linalg.eigh(matrix)
    along = np.sort(result.optima @ vectors[:, -1])
    np.testing.assert_allclose(along, np.sqrt(values[-1]) * np.array([-1, 1]), 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fun": lambda x: np.ones(2 + int(x[0] < -1)), "jit": False, "jac": lambda x: np.eye(2)},
         "changed in length, from 2 numbers to 3"),
        ({"jac": lambda x: np.eye(3)}, r"Jacobian of shape \(2, 2\).*gave shape \(3, 3\)"),
        ({"log": [0]}, r"x\[0\] cannot be on a log scale.*reach zero"),
        ({"bounds": {"a": (1, 2)}, "log": ["b"]}, "unknown name 'b'; choose from a"),
        ({"x0": [0, 3]}, r"outside the box: guess 0 has x\[1\] = 3"),
        ({"method": "cde"}, "roots needs the default method"),
    ],
)  # fmt: skip
def test_a_bad_statement_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        mmjax.roots(**{"fun": equations, "bounds": SQUARE} | options)
