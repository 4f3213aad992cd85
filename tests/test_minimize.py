"""`minimize` on problems with known answers, and on the awkward ones that users bring."""

import math
import subprocess
import sys
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import (
    HIMMELBLAU,
    USER_PROBLEMS,
    Known,
    himmelblau,
    nearly_all,
    on_host,
    rastrigin,
    seeds,
    switch,
)
from scipy import integrate, optimize

import mmjax
from mmjax import Remark
from mmjax.core import versions

pytestmark = pytest.mark.usefixtures("search_alone")

SQUARE = [(-2, 2)] * 2
methods = pytest.mark.parametrize("method", ["prospector", "lmseda"])


def hosted(fun, bounds, max_evals=6000, **options):
    """All host-loop searches of one method and dimension share one program."""
    return mmjax.minimize(fun, bounds, max_evals=max_evals, jit=False, **options)


@pytest.mark.seeds
@pytest.mark.parametrize("name", USER_PROBLEMS)
def test_user_problems_come_out_complete_and_distinct(name):
    known = USER_PROBLEMS[name]
    results = [mmjax.minimize(known.fun, known.bounds, seed=seed) for seed in seeds(2)]
    assert nearly_all(known.matches(result.optima) for result in results)
    assert all(result.success and Remark.CONTINUUM not in result.remarks for result in results)
    assert all(result.jit == (name != "switch") for result in results)  # which is plain arithmetic


@pytest.mark.seeds
def test_himmelblau_in_3000_evaluations_and_nothing_compiles_twice(compilations):
    def shifted(x, by):
        return himmelblau(jnp.subtract(x, by))

    for seed in seeds(8):
        by = np.array([0.01, -0.02]) * seed
        result = mmjax.minimize(shifted, HIMMELBLAU.bounds, max_evals=3000, seed=seed, args=(by,))
        assert HIMMELBLAU.matches(result.optima - by, 1e-5) and result.nfev == 3000
        assert seed == 0 or not compilations
        compilations.clear()
    assert result.fun == result.values[0] == result.values.min()
    assert str(result).startswith("4 optima in 3,000 evaluations (Prospector, compiled)")
    assert isinstance(result.x, np.ndarray) and not versions.x64_enabled()


def test_a_changed_global_is_not_served_from_the_cache():
    centre = np.array([0.5])

    def fun(x):
        return jnp.sum((x - centre) ** 2)

    for _ in range(2):
        centre = centre - 0.4
        result = mmjax.minimize(fun, [(-1, 1)], method="umda", max_evals=3000)
        np.testing.assert_allclose(result.x, centre, atol=1e-4)


def test_local_returns_rastrigins_121_minima():
    result = mmjax.minimize(rastrigin, [(-5.12, 5.12)] * 2, local=True)
    assert len(result.optima) == len({tuple(x) for x in result.optima.round()}) == 121
    assert (np.diff(result.values) >= 0).all()


def test_the_switch_bifurcates_under_vmap(x64):
    def count(a):
        key, bounds = jax.random.key(0), [(0, 4)] * 2
        return mmjax.run(
            mmjax.Prospector(), switch, bounds, key, max_evals=6000, args=(a,)
        ).valid.sum()

    assert jax.jit(jax.vmap(count))(np.array([1.0, 1.5, 2.5, 3.0])).tolist() == [1, 1, 3, 3]


def test_the_switch_bifurcates_under_vmap_of_args_and_rates_in_float32():
    def count(a, tol):
        key, bounds, solver = jax.random.key(0), [(0, 4)] * 2, mmjax.Prospector(tol=tol)
        return mmjax.run(solver, switch, bounds, key, max_evals=6000, args=(a,)).valid.sum()

    strengths, tols = np.array([1.0, 1.5, 2.5, 3.0, 3.0]), np.array([1e-6] * 4 + [100])
    assert jax.jit(jax.vmap(count))(strengths, tols).tolist() == [1, 1, 3, 3, 1]


@pytest.mark.parametrize("method", ["LAMS-ACO", "C-EDA2", mmjax.DSDEC(population=40)])
def test_other_methods_return_distinct_optima(method):
    result = mmjax.maximize(lambda x: 200 - himmelblau(x), HIMMELBLAU.bounds, method=method)
    assert HIMMELBLAU.matches(result.optima) and result.nfev <= 50_000
    assert result.fun == pytest.approx(200) and Remark.CONTINUUM not in result.remarks


@methods
def test_local_and_tol_admit_worse_optima(method):
    def tilted(x):
        return (x[0] ** 2 - 1) ** 2 + 0.01 * x[0] + x[1] ** 2

    counts = [
        len(hosted(tilted, SQUARE, 20_000, method=method, **o).optima)
        for o in ({}, {"tol": 0.05}, {"local": True})
    ]
    assert counts == [1, 2, 2]


@methods
def test_a_plain_function_gets_real_arrays_exactly_nfev_times(method):
    seen = []

    def fun(x):
        assert type(x) is np.ndarray and x.dtype == np.float64 and x.shape == (2,)
        seen.append(x.copy())
        value, x[:] = himmelblau(x), 99  # spoiling the argument does no harm
        return value

    for budget in 1, 50, 3001:
        seen.clear()
        result = mmjax.minimize(fun, HIMMELBLAU.bounds, method=method, max_evals=budget)
        assert len(seen) == result.nfev <= budget and np.abs(seen).max() <= 6
        assert not result.jit and "host loop" in str(result)
        assert result.fun == himmelblau(result.x)
        assert result.fun == pytest.approx(min(map(himmelblau, seen)), abs=1e-3)


def test_an_ode_solve_a_subprocess_and_a_function_that_catches_errors():
    def decay(x):
        end = integrate.solve_ivp(lambda _, y: -(x[0] ** 2) * y, (0, 1), [1.0], rtol=1e-8).y[0, -1]
        return (end - np.exp(-1)) ** 2

    def careful(x):
        try:
            return (float(x[0]) ** 2 - 1) ** 2
        except TypeError:
            return 1e9

    def outside(x):
        command = [sys.executable, "-S", "-c", f"print(({float(x[0])}) ** 2)"]
        return float(subprocess.check_output(command))

    for fun in decay, careful:
        result = mmjax.minimize(fun, [(-2, 2)], max_evals=600)
        np.testing.assert_allclose(np.sort(result.optima[:, 0]), [-1, 1], atol=1e-3)
    result = mmjax.minimize(outside, [(-2, 2)], max_evals=12)
    assert result.nfev == 12 and result.fun == result.x[0] ** 2


def forgiving_log(value):
    try:
        return math.log(value)
    except TypeError:
        return -50.0


@pytest.mark.parametrize(
    ("fun", "argument", "answer"),
    [
        (lambda x, n: (x[0] - 10**-n) ** 2 + (x[1] - 1) ** 2, 1, (0.1, 1)),
        (lambda x, n: (x[0] - n**3 / 1e21) ** 2 + (x[1] - 2) ** 2, 10**7, (1, 2)),
        (lambda x, d: sum((a - b) ** 2 for a, b in zip(x, d.values(), strict=True)),
         {"width": 1.0, "height": 2.0}, (1, 2)),
        (lambda x, a: (forgiving_log(x[0]) - a) ** 2 + (x[1] - 2) ** 2, 1.0, (math.e, 2)),
    ],
)  # fmt: skip
def test_a_function_that_means_something_else_to_jax_is_called_from_python(fun, argument, answer):
    real_calls = []

    def counted(x, argument):
        real_calls.append(type(x) is np.ndarray)
        return fun(x, argument)

    result = mmjax.minimize(counted, [(0.01, 3)] * 2, args=(argument,), max_evals=1000, jit=True)
    np.testing.assert_allclose(result.optima, [answer], atol=1e-4)
    assert not result.jit and sum(real_calls) == result.nfev == 1000


def test_a_forgotten_bound_is_an_error_and_jax_only_code_is_not():
    with pytest.raises(IndexError, match="x has 2 coordinates"):
        mmjax.minimize(lambda x: x[0] + x[1] + x[2], SQUARE)
    assert mmjax.minimize(lambda x: x.at[0].add(1).sum(), SQUARE, method="umda", max_evals=9).jit


def test_masked_values_are_failures_and_any_real_number_will_do():
    result = hosted(lambda x: np.ma.log(x[:1]).sum() ** 2 + x[1] ** 2 + 1, SQUARE, 1000)
    np.testing.assert_allclose(result.optima, [(1, 0)], atol=1e-4)
    result = hosted(lambda x: 10**20 if x[0] > 1.5 else Fraction(x @ x), SQUARE, 1000)
    np.testing.assert_allclose(result.optima, [(0, 0)], atol=1e-4)


def test_a_generous_box_does_not_merge_optima():
    def camel(x):
        a, b = x
        return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2

    box = [(-200, 200)] * 2
    assert HIMMELBLAU.matches(hosted(himmelblau, box, None).optima, 1e-4)
    pair = Known(camel, box, np.array([[0.0898, -0.7127], [-0.0898, 0.7127]]))
    assert pair.matches(hosted(camel, np.divide(box, 4), None).optima, 1e-3)


def test_a_result_prints_the_digits_that_matter():
    bounds = np.array([(0.01, 1e6), (2459994, 2460006), (-6, 6)])
    optima, values = np.array([[0.05, 2460003.58443, 1e-9]]), np.zeros(1)
    fields = {"nfev": 1, "success": True, "message": "", "method": "", "jit": False}
    text = str(mmjax.Result(optima=optima, values=values, bounds=bounds, **fields))
    assert text.partition("[")[2].strip("]").split() == ["0.05", "2460003.5844", "0"]


@pytest.mark.parametrize(
    ("units", "factor", "offset"),
    [((1e-6, 1e6), 1, 0), ((1, 1), 1e-9, 0), ((1, 1), 1, 1e6), ((1, 1), 1e200, 0)],
)
def test_units_scale_and_offset_do_not_matter(units, factor, offset):
    units = np.array(units)
    result = hosted(lambda x: factor * himmelblau(x / units) + offset, np.outer(units, [-6, 6]))
    assert HIMMELBLAU.matches(result.optima / units, 1e-4)


@methods
def test_an_objective_in_float32(method):
    result = hosted(
        lambda x: himmelblau(x.astype(np.float32)) + 10, HIMMELBLAU.bounds, 20_000, method=method
    )
    assert HIMMELBLAU.matches(result.optima) and Remark.CONTINUUM not in result.remarks


@methods
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_are_avoided(method, bad):
    result = hosted(
        lambda x: bad if x[0] < 0 else himmelblau(x), HIMMELBLAU.bounds, 15_000, method=method
    )
    assert HIMMELBLAU._replace(optima=HIMMELBLAU.optima[[0, 3]]).matches(result.optima)
    nothing = hosted(lambda x: bad, SQUARE, 500, method=method)
    assert not nothing.success and Remark.NO_VALUE in nothing.remarks
    assert nothing.optima.shape == (0, 2) and np.isnan(nothing.fun) and "0 optima" in str(nothing)


@methods
def test_fixed_axes_faces_and_corners(method):
    bounds = optimize.Bounds([-2, 0.1, 0], [2, 0.1, 1])
    result = hosted(lambda x: x[2] - x[0] ** 2 + x[1], bounds, method=method)
    corners = Known(None, [(-2, 2), (0.1, 0.1), (0, 1)], np.array([[-2, 0.1, 0], [2, 0.1, 0]]))
    assert corners.matches(result.optima, 1e-5) and (result.optima[:, 1] == 0.1).all()
    face = hosted(lambda x: x[0] + (x[1] ** 2 - 1) ** 2, SQUARE, method=method)
    assert Known(None, SQUARE, np.array([[-2, 1], [-2, -1]])).matches(face.optima)


@methods
def test_a_periodic_axis_joins_its_ends(method):
    def angle(x):
        return np.cos(np.radians(x[0]))

    assert len(hosted(angle, [(-180, 180)], method=method).optima) == 2
    (only,) = hosted(angle, [(-180, 180)], method=method, periodic=[0]).optima
    assert abs(only[0]) == pytest.approx(180, abs=0.01)


@methods
@pytest.mark.parametrize(
    "fun", [lambda x: 3.0, lambda x: max(x @ x - 1, 0), lambda x: (x @ x - 1) ** 2]
)
def test_a_continuum_gives_a_few_representatives_and_says_so(method, fun):
    result = hosted(fun, SQUARE, 20_000, method=method)
    assert 1 <= len(result.optima) <= 20 and Remark.CONTINUUM in result.remarks


@pytest.mark.parametrize("jit", [True, False])
def test_a_batch_function_gives_the_same_result(jit):
    options = {"method": "cde", "max_evals": 2000, "jit": jit}
    single = mmjax.minimize(lambda x: abs(x[0]) + abs(x[1]), SQUARE, **options)
    batch = mmjax.minimize(
        lambda x: abs(x[:, 0]) + abs(x[:, 1]), SQUARE, vectorized=True, **options
    )
    np.testing.assert_array_equal(single.optima, batch.optima)
    assert batch.jit == jit


def test_100_dimensions():
    result = mmjax.minimize(lambda x: jnp.sum((x - 0.3) ** 2), [(-1, 1)] * 100, max_evals=40_000)
    assert result.optima.shape == (1, 100) and result.fun < 1e-3


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda x: x, r"shape \(2,\)"),
        (lambda x: None, "NoneType"),
        (lambda x: x[0] * 1j, "complex"),
        (lambda x: "1", "str"),
    ],
)
@pytest.mark.parametrize("jit", [None, True])
def test_a_wrong_return_value_is_named(returned, message, jit):
    with pytest.raises((TypeError, ValueError), match=message):
        mmjax.minimize(returned, SQUARE, jit=jit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"bounds\[1\].*reversed"),
        ({"bounds": [(0, np.inf)]}, r"bounds\[0\].*not finite"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, r"bounds\[1\].*not a \(low, high\) pair"),
        ({"bounds": (0, 1, 2)}, "one pair per axis"),
        ({"bounds": [(1, 1)]}, "nothing to search"),
        ({"bounds": [(0, 1)] * 100_000}, "dimension must be 1 to 200"),
        ({"max_evals": 2**31}, "max_evals must be a whole number from 1 to 2,000,000,000"),
        ({"max_evals": 0}, "max_evals"),
        ({"seed": -1}, "seed"),
        ({"tol": -1}, "tol"),
        ({"periodic": [2]}, "periodic must list axis indices from 0 to 1"),
        ({"method": "simplex"}, "unknown algorithm 'simplex'; choose from prospector"),
        ({"method": mmjax.CDE(scale=[0.1, 0.2])}, "one number"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        mmjax.minimize(pytest.fail, **{"bounds": SQUARE} | options)


axes = st.tuples(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6)).map(lambda a: (a[0], a[0] + a[1]))


@settings(max_examples=60)
@given(
    st.lists(axes, min_size=2, max_size=2),
    st.integers(1, 1500),
    st.sampled_from(["prospector", "lmseda", "cde", "r3pso", "cmeda", "sde"]),
    st.integers(0, 2**40),
)
def test_any_box_budget_and_method(bounds, budget, method, seed):
    (low, high), seen = np.transpose(bounds), []

    def fun(x):
        seen.append(x)
        unit = (x - low) / (high - low)
        return np.nan if unit[0] > 0.8 else np.sin(9 * unit).sum()

    result = hosted(fun, bounds, budget, method=method, seed=seed)
    assert len(seen) == result.nfev <= budget and ((seen >= low) & (seen <= high)).all()
    assert np.isfinite(result.optima).all()
    assert result.values.tolist() == [fun(x) for x in result.optima]


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_plot_draws_the_optima(dim):
    from matplotlib import pyplot

    fun = on_host(lambda x: np.sum((x**2 - 1) ** 2))
    result = hosted(fun, [(-2, 2)] * dim, 3000, method="cde", tol=0.5)
    ax = mmjax.plot(result, fun, resolution=20)
    if dim == 5:
        np.testing.assert_allclose([line.get_ydata() for line in ax.lines], (result.optima + 2) / 4)
    else:
        np.testing.assert_array_equal(ax.collections[-1].get_offsets()[:, :dim], result.optima)
        assert len(ax.lines) + len(ax.collections) == 2
    pyplot.close(ax.figure)
