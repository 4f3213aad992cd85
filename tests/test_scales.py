"""Roots, fits and minima in the user's units: decades, noise, valleys and singular roots.

Each case runs on one seed. `MMJAX_TEST_SEEDS=10 pytest tests/test_scales.py` runs ten.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import HIMMELBLAU, himmelblau, seeds
from scipy import optimize

import mmjax
from mmjax import Remark

pytestmark = pytest.mark.usefixtures("search_alone")

SEEDS = seeds(1)


def solved(solve, fun, bounds, **options):
    with np.errstate(all="ignore"):
        return [solve(fun, bounds, seed=seed, jit=False, **options) for seed in SEEDS]


def others(found, expected, rtol, atol=0):
    """The rows that are left when each expected one has been matched exactly once."""
    near = np.isclose(found[:, None], np.reshape(expected, (-1, found.shape[1])), rtol, atol).all(2)
    assert (near.sum(0) == 1).all(), found
    return found[~near.any(1)]


def bracketed(fun, *ends):
    return [optimize.brentq(fun, *pair, xtol=1e-300) for pair in itertools.pairwise(ends)]


def water(v):
    return 8.314 * 373.15 / (v - 3.049e-5) - 0.5536 / v**2 - 1e5


def ammonia(x):
    h, n = x
    return np.array([h * (h + n), n * (h + n)]), np.array([1e-14, 1.77e-5 * (0.1 - n)])


def acidity(n):
    return 2e-14 / (n + np.sqrt(n * n + 4e-14))


def lines(x):
    return [x[0] + x[1] - 3, x[0] - x[1] - 1]


def parabolas(x):
    return [x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7]


VOLUMES = bracketed(water, 3.1e-5, 6e-5, 1e-3, 0.05)
(AMMONIUM,) = bracketed(lambda n: np.subtract(*ammonia([acidity(n), n]))[1], 1e-4, 0.1)
CROSSINGS = np.array([optimize.fsolve(parabolas, x, xtol=1e-12) for x in HIMMELBLAU.optima])
TINY = 1.7e-58**0.5
EQUATIONS = {
    "water": (water, [(3.1e-5, 0.05)], VOLUMES),
    "ammonia": (lambda x: np.subtract(*ammonia(x)), [(0, 0.1)] * 2, [acidity(AMMONIUM), AMMONIUM]),
    "ammonia by logs": (
        lambda x: np.subtract(*np.log(ammonia(x))), [(0, 0.1)] * 2, [acidity(AMMONIUM), AMMONIUM],
    ),
    "a long box": (lines, [(0, 1e6), (0, 2)], [2, 1]),
    "a longer box": (lines, [(0, 1e10), (0, 2)], [2, 1]),
    "a wide box": (parabolas, [(-6e6, 6e6)] * 2, CROSSINGS),
    "a tiny pair": (lambda x: 1.7e-58 - x * x / (1 - x), [(-1, 3)], [TINY, -TINY]),
    "a narrow step": (lambda x: np.tanh(1e5 * (x - 321.7)), [(-1e3, 1e4)], [321.7]),
    "a vertical tangent": (lambda x: np.cbrt(x - 1.7), [(-1e3, 1e4)], [1.7]),
}  # fmt: skip


@pytest.mark.parametrize("name", EQUATIONS)
def test_roots_are_right_to_eight_digits_in_any_units(name):
    fun, bounds, roots = EQUATIONS[name]
    for result in solved(mmjax.roots, fun, bounds):
        assert not len(others(result.optima, roots, 1e-8))
        assert result.saturated and Remark.FEW_DIGITS not in result.remarks


@pytest.mark.parametrize(
    ("fun", "dim"),
    [
        (lambda x: np.where(x > 1.3, 1e-3, -2e-3) + x - 1.3, 1),
        (lambda x: 1 / (x - 1.3), 1),
        (lambda x: x * x + 1e-6, 1),
        (lambda x: [np.where(x[0] > 1.3, 1e-3, -2e-3) + x[0] - 1.3, x[1] - x[0]], 2),
        (lambda x: [x[0] ** 2 + 1e-20, x[1] - 1], 2),
    ],
    ids=["jump", "pole", "miss", "jump in a system", "miss in a system"],
)
def test_a_jump_a_pole_or_a_miss_is_no_root(fun, dim):
    for result in solved(mmjax.roots, fun, [(-1e3, 1e4)] * dim, max_evals=3000):
        assert not len(result.optima)


def test_a_function_that_fades_to_zero_has_no_roots_there():
    def fading(x):
        return np.array([x[0] ** 2 - 1, x[1]]) * np.exp(-x @ x)

    for result in solved(mmjax.roots, fading, [(-30, 30)] * 2):
        assert not len(others(result.optima, [[1, 0], [-1, 0]], 1e-8, 1e-12))


def test_values_only_near_zero_or_only_near_the_guess_are_found():
    for result in solved(mmjax.roots, lambda x: np.cosh(x) - 2, [(-1e9, 1e9)]):
        assert not len(others(result.optima, np.arccosh(2) * np.array([1, -1]), 1e-8))

    def sliver(x):
        return np.sqrt(1e-8 - np.square(x - 0.3).sum()) * 0 + x - 0.3

    for solve in mmjax.roots, mmjax.least_squares:
        for result in solved(solve, sliver, [(0, 1)] * 2, x0=[0.30001] * 2, max_evals=3000):
            assert not len(others(result.optima, [0.3, 0.3], 1e-8))


@pytest.mark.parametrize(("high", "budget"), [(10, 200), (100, 1500)])
def test_bisection_does_not_eat_a_small_budget(high, budget):
    for result in solved(mmjax.roots, np.sin, [(1, high)], max_evals=budget):
        assert not len(others(result.optima, np.arange(np.pi, high, np.pi), 1e-8))


def test_run_roots_in_a_long_box_in_float32():
    @jax.jit
    def roots(length, key):
        bounds = jnp.array([(0, length), (0, 2)])
        return mmjax.run_roots(lambda x: jnp.array(lines(x)), bounds, key, max_evals=2000)

    for length, seed in itertools.product((3e3, 1e6), SEEDS):
        out = roots(length, jax.random.key(seed))
        np.testing.assert_allclose(out.points[out.valid], [[2, 1]], 1e-5)


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([1e-12, 1.0, 1e12]), min_size=4, max_size=4),
    st.sampled_from([1, 1000]),
    st.integers(0, 99),
)
def test_units_and_a_generous_box_leave_the_roots_the_same(factors, wider, seed):
    units, weights = np.reshape(factors, (2, 2))
    bounds = np.outer(units, [-6 * wider, 6 * wider])
    result = mmjax.roots(lambda x: weights * parabolas(x / units), bounds, seed=seed, jit=False)
    assert not len(others(result.optima / units, CROSSINGS, 1e-8))


def test_a_descent_that_climbs_many_decades_gives_no_second_row():
    options = {"method": mmjax.algorithms.Prospector(decades=9.0), "max_evals": 12_000}
    with np.errstate(all="ignore"):
        result = mmjax.minimize(
            lambda x: himmelblau(np.log10(x) + 7), [(0, 1)] * 2, seed=9, jit=False, **options
        )
    assert len(np.unique(np.log10(result.optima).round(2), axis=0)) == len(result.optima) > 1


def test_a_noisy_root_is_one_row():
    def well(z):
        return np.sqrt(18 - z * z) - z * np.tan(z)

    noise, roots = np.random.default_rng(0), bracketed(well, 0, 1.5) + bracketed(well, 2, 4.2)
    for result in solved(mmjax.roots, lambda z: well(z) + noise.normal(0, 1e-3), [(0, 4.2)]):
        assert not len(others(result.optima, roots, 0, 2e-3))
        assert Remark.NOISE in result.remarks and Remark.FEW_DIGITS in result.remarks


def test_rounding_that_hides_a_root_is_owned_up_to():
    for result in solved(mmjax.roots, lambda x: x**3 - 3.3 * x * x + 3.63 * x - 1.331, [(-2, 3)]):
        assert not len(others(result.optima, [1.1], 1e-4)) and Remark.FEW_DIGITS in result.remarks


def test_a_line_of_roots_gives_a_few_rows_beside_the_isolated_ones():
    def coexistence(v):
        pressure = 6.4 / (3 * v - 1) - 3 / v**2
        potential = 6.4 / 3 * (1 / (3 * v - 1) - np.log(3 * v - 1)) - 6 / v
        return np.diff([pressure, potential])[:, 0]

    for result in solved(
        mmjax.roots, coexistence, [(0.34, 20)] * 2, max_evals=None if SEEDS[1:] else 9000
    ):
        rest = others(result.optima, [[0.5174, 4.1725], [4.1725, 0.5174]], 2e-4)
        assert 1 <= len(rest) <= 10 and Remark.CONTINUUM in result.remarks
        np.testing.assert_allclose(*rest.T, 1e-3)


@pytest.mark.parametrize("mass", [4.4e-5, 4.4e-7])
def test_a_ring_of_near_roots_is_followed_to_its_roots(mass):
    def force(p):
        sun, planet = p - [-mass, 0], p - [1 - mass, 0]
        return p - (1 - mass) * sun / (sun @ sun) ** 1.5 - mass * planet / (planet @ planet) ** 1.5

    sides = (-1.4, -0.5), (0.5, 1 - mass - 1e-6), (1 - mass + 1e-6, 1.4)
    roots = [[*bracketed(lambda x: force(np.array([x, 0]))[0], *ends), 0] for ends in sides]
    roots += [[0.5 - mass, sign * 3**0.5 / 2] for sign in (1, -1)]
    for result in solved(mmjax.roots, force, [(-1.5, 1.5)] * 2):
        assert not len(others(result.optima, roots, 0, 1e-6))


def kinked(x):
    rest = x[2:] @ x[2:]
    return [x[0] ** 2 + x[1] - 1 + rest, abs(x[1] - 0.36) + rest]


@pytest.mark.parametrize(
    ("fun", "roots"),
    [
        (lambda x: [x @ x - 1, x.sum() - 4], [0.25] * 16),
        (kinked, [[sign * 0.8, 0.36] + [0] * 14 for sign in (1, -1)]),
    ],
    ids=["a plane touches a sphere", "a kink"],
)
def test_a_singular_root_is_reached_and_is_one_row(fun, roots):
    for result in solved(mmjax.roots, fun, [(-1, 1)] * 16):
        assert not len(others(result.optima, roots, 0, 1e-4)) and Remark.SINGULAR in result.remarks


# Data and certified values from NIST's Statistical Reference Datasets, for nonlinear regression.
MEYER = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820,
         3307, 2872]  # fmt: skip
OSBORNE = [844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580, 558,
           538, 522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406]  # fmt: skip
LANCZOS = np.reshape([0.086816415, 0.95498102, 0.84400777, 2.9515952, 1.5825686, 4.9863565], (3, 2))


def decays(terms, times):
    return terms[0::2] @ np.exp(-np.outer(terms[1::2], times))


def lanczos(b):
    times = np.arange(24) / 20
    return decays(b, times) - decays(np.array([0.0951, 1, 0.8607, 3, 1.5576, 5]), times).round(4)


REGRESSIONS = {
    "MGH10": (
        lambda b: b[0] * np.exp(b[1] / (np.arange(50, 130, 5) + b[2])) - MEYER,
        [(0, 6), (0, 1.2e6), (0, 75_000)],
        [5.6096365e-3, 6181.3463, 345.22363],
    ),
    "MGH17": (
        lambda b: b[0] + decays(b[[1, 3, 2, 4]], np.arange(0, 330, 10)) - np.divide(OSBORNE, 1000),
        [(0, 150), (0, 450), (-300, 0), (0, 3), (0, 6)],
        [0.37541005, 1.9358469, -1.4646871, 0.012867535, 0.022122700],
    ),
    "Lanczos3": (
        lanczos,
        [(0, high) for high in (3.6, 2.865, 16.8, 16.5, 19.5, 22.8)],
        [LANCZOS[[0, 1, 2]], LANCZOS[[0, 2, 1]]],
    ),
}


@pytest.mark.parametrize(("tilt", "fits"), [(1e-4, [[1, 1]]), (0, [[1, 1], [-1, 1]])])
def test_an_idle_constraint_does_not_change_which_fits_are_best(tilt, fits):
    def residuals(p):
        return [p[0] ** 2 - 1, tilt * (p[0] - 1), p[1] - 1, tilt]

    idle = optimize.LinearConstraint([1, 1], -np.inf, 5)
    for result in solved(mmjax.least_squares, residuals, [(-3, 3)] * 2, constraints=idle):
        assert not len(others(result.optima, fits, 1e-4))


@pytest.mark.parametrize("name", REGRESSIONS)
def test_each_relabelling_of_the_best_fit_is_listed_and_no_other(name):
    fun, bounds, fits = REGRESSIONS[name]
    for result in solved(mmjax.least_squares, fun, bounds):
        assert (
            not len(others(result.optima, fits, 1e-4)) and Remark.UNCONVERGED not in result.remarks
        )


@pytest.mark.parametrize("guess", [None, [1, 1]])
def test_a_maximum_along_a_constraint_is_no_local_minimum(guess):
    circle = optimize.NonlinearConstraint(lambda x: x @ x, 2, 2)
    options = {"constraints": circle, "local": True, "x0": guess, "max_evals": 6000}
    for result in solved(mmjax.minimize, np.prod, [(-2, 2)] * 2, **options):
        assert not len(others(result.optima, [[1, -1], [-1, 1]], 1e-4))


def test_a_fit_whose_residuals_stay_large():
    for result in solved(mmjax.least_squares, lambda x: x * x + [1, -1], [(-2, 3)] * 2):
        assert not len(others(result.optima, [[0, 1], [0, -1]], 0, 1e-4))


def test_an_equality_may_be_stated_twice():
    twice = optimize.NonlinearConstraint(lambda x: [x @ x / 2, np.hypot(*x) / 2**0.5], 1, 1)
    for result in solved(mmjax.minimize, np.prod, [(-2, 2)] * 2, constraints=twice, max_evals=3000):
        assert not len(others(result.optima, [[1, -1], [-1, 1]], 1e-4))


@pytest.mark.parametrize("combined", [np.prod, np.sum])
def test_a_curve_of_equal_fits_gives_a_few_rows(combined):
    times, data = np.arange(5.0), np.array([0.1, 1.9, 4.2, 5.8, 8.1])
    for result in solved(mmjax.least_squares, lambda p: combined(p) * times - data, [(0.1, 5)] * 2):
        assert (
            len(result.optima) <= 12 and Remark.CONTINUUM in result.remarks and result.nfev < 25_000
        )
        np.testing.assert_allclose(combined(result.optima, 1), times @ data / (times @ times), 1e-5)


def at_most(fun, limit):
    return optimize.NonlinearConstraint(fun, -np.inf, limit)


ENDS = 0.5**0.5 * np.array([[1, -1], [-1, 1]])
DISC = at_most(lambda x: x @ x, 1)


@pytest.mark.parametrize(
    ("fun", "bounds", "limit", "optimum"),
    [
        (lambda x: -x[0], [(0, 100)], at_most(np.exp, 10), [np.log(10)]),
        (lambda x: np.float32(x.sum()), [(-1e3, 1e3)] * 2, DISC, [-(0.5**0.5)] * 2),
    ],
    ids=["steep", "float32"],
)
def test_a_generous_box_does_not_loosen_a_constraint(fun, bounds, limit, optimum):
    for result in solved(mmjax.minimize, fun, bounds, constraints=limit, max_evals=3000):
        assert not len(others(result.optima, optimum, 1e-2))
        assert limit.fun(result.x) <= limit.ub * (1 + 1e-5)


@pytest.mark.parametrize(
    ("radius", "side", "tol"), [(1, 2, 1e-10), (1e-3, 0.1, None), (1e-5, 1, None)]
)
def test_both_optima_on_a_disc_outlast_slight_violations_and_a_wide_box(radius, side, tol):
    options = {"constraints": at_most(lambda x: x @ x, radius**2), "tol": tol, "max_evals": 6000}
    for result in solved(
        mmjax.minimize, lambda x: x.prod() / radius**2, [(-side, side)] * 2, **options
    ):
        assert not len(others(result.optima, radius * ENDS, 1e-4))


def test_the_tip_of_a_thin_crescent():
    """g06 of Liang et al., "Problem definitions and evaluation criteria for the CEC 2006 special
    session on constrained real-parameter optimization"."""
    centres = np.array([[5, 5], [6, 5]])
    crescent = optimize.NonlinearConstraint(
        lambda x: np.square(x - centres).sum(1), [100, -np.inf], [np.inf, 82.81]
    )
    options = {"constraints": crescent, "max_evals": None if SEEDS[1:] else 5000}
    for result in solved(
        mmjax.minimize, lambda x: ((x - [10, 20]) ** 3).sum(), [(13, 100), (0, 100)], **options
    ):
        np.testing.assert_allclose(result.values, [-6961.81388], 0, 1e-4)


@pytest.mark.parametrize(
    ("fun", "bounds", "optima"),
    [
        (himmelblau, [(-1e6, 1e6)] * 2, CROSSINGS),
        (lambda v: water(v[0]) ** 2, [(3.1e-5, 0.05)], VOLUMES),
        (
            lambda x: np.prod(np.log10(x[0] / np.array([1e-9, 1e-4]))) ** 2 + (x[1] - 0.3) ** 2,
            [(0, 1)] * 2,
            [[1e-9, 0.3], [1e-4, 0.3]],
        ),
        (lambda x: (x[0] / 2e-12 - 1) ** 2, [(0, 1)], [2e-12]),
    ],
    ids=["a wide box", "water", "decades", "beside a face"],
)
def test_minima_near_zero_are_told_apart(fun, bounds, optima):
    for result in solved(mmjax.minimize, fun, bounds, max_evals=20_000):
        assert not len(others(result.optima, optima, 1e-4))
