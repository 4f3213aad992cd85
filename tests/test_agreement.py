"""The answer is to the user's own function, compiled or not, and a checkpoint is of one problem."""

import dataclasses
import datetime
import enum
import functools
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import himmelblau
from scipy import optimize, sparse

import mmjax
from mmjax import Remark
from mmjax.drivers.digest import full_digest

SQUARE, T = [(-3, 3)] * 2, np.arange(6.0)
compiling = pytest.mark.parametrize("jit", [None, True])


def solved(fun, max_evals=1500, **options):
    return mmjax.minimize(fun, SQUARE, max_evals=max_evals, **options)


def test_plain_functions_are_never_traced_and_start_no_backend():
    script = """
import jax, numpy as np, mmjax
def fun(x):
    assert type(x) is np.ndarray
    return x**2 - 2
assert len(mmjax.roots(fun, [(-2, 2)] * 2).optima) == 4
limit = {"type": "ineq", "fun": fun}
assert not mmjax.minimize(lambda x: fun(x).sum(), [(-2, 2)], constraints=limit).jit
jax.config.update("jax_num_cpu_devices", 3)  # which a backend that has started refuses
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_plain_code_is_compiled_for_a_large_budget_or_on_request():
    def compiled(**options):
        return solved(himmelblau, callback=lambda _: True, **options).jit

    assert compiled(max_evals=200_000) and compiled(jit=True) and compiled(jac="auto")
    assert not compiled(max_evals=50_000) and not compiled(max_evals=200_000, patience=3)


@pytest.mark.oldest
def test_random_draws_are_the_users_own():
    def draw():
        return jax.random.normal(jax.random.key(0), (2,))

    result = solved(lambda x: jnp.sum((x - draw()) ** 2))
    np.testing.assert_allclose(result.optima, [draw()], atol=1e-3)
    assert result.jit


@compiling
def test_a_mask_is_never_dropped(jit):
    def line(p, y):
        return p[0] * T + p[1] - y

    data = np.where(T == 2, 50, 0.5 * T - 1)
    for y in data, np.ma.masked_greater(data, 10):
        fit = mmjax.least_squares(line, SQUARE, args=(y,), jit=jit)
        summed = solved(lambda p, y: (line(p, y) ** 2).sum(), args=(y,), jit=jit)
    np.testing.assert_allclose([*fit.optima, *summed.optima], [[0.5, -1]] * 2, atol=1e-5)
    assert fit.jit == bool(jit) and not summed.jit


@pytest.mark.parametrize("xp", [np, jnp])
def test_noise_is_never_frozen(xp):
    def noisy(x, size):
        return xp.sum(x**2) + size * random.normal()

    random = np.random.default_rng(0)
    assert solved(noisy, 200, args=(0.0,), jit=True).jit
    result = solved(noisy, 200, args=(1e-4,), jit=True, tol=0.1)
    assert Remark.NOT_COMPILED in result.remarks
    assert not result.jit and "two values at one point" in result.message


@compiling
@pytest.mark.parametrize("order", [1, -1])
def test_a_sort_in_place(jit, order):
    def fun(x):
        y = x[::order].copy()
        y.sort()
        return jnp.square(y[0] - 1) + jnp.square(y[1] - 2)

    result = solved(fun, jit=jit)
    np.testing.assert_allclose(np.sort(result.optima[:, 0]), [1, 2], atol=1e-3)
    assert not result.jit and "another value than a real call" in result.message


def differs_near_the_origin(x):
    """A tracer never takes the branch that real calls take near the origin."""
    near = isinstance(x, np.ndarray) and np.abs(x).max() < 0.05
    return jnp.sum(x**2) + (0.01 * (1 - x[0] / 0.05) if near else 0)


def test_a_difference_at_the_optimum_alone_is_seen(tmp_path):
    options = {"max_evals": 600, "checkpoint": tmp_path / "c"}
    for _ in range(2):
        result = solved(differs_near_the_origin, **options)
        assert not result.jit and "at an optimum" in result.message and result.nfev <= 600
        assert result.values.tolist() == [differs_near_the_origin(x) for x in result.optima]


def test_a_constraint_is_held_to_the_real_one_too():
    limit = optimize.NonlinearConstraint(differs_near_the_origin, 1e-3, np.inf)
    result = solved(lambda x: x @ x, 1000, constraints=limit)
    np.testing.assert_allclose(result.x, [0, 0], atol=1e-4)


@compiling
def test_the_users_caches_hold_their_own_numbers(jit):
    @functools.cache
    def table():
        return jnp.linspace(1, 2, 2)

    def fun(x):
        return jnp.sum((x - table()) ** 2)

    result = solved(fun, jit=jit)
    np.testing.assert_allclose(result.optima, [[1, 2]], atol=1e-5)
    assert result.jit and fun(np.zeros(2)) == 5 and table().dtype == np.float32


def test_no_tracer_stays_in_a_log_a_warm_start_or_a_cache():
    @functools.cache
    def ones(traced):
        return jnp.ones(2)

    def fun(x, model):
        nonlocal last
        model.centre = last = 0 * (last + model.centre + x)
        log.append(value := jnp.sum((x - ones(isinstance(x, jax.core.Tracer))) ** 2 + last))
        return value

    log, last, model = [], 0, Model(0)
    assert solved(fun, args=(model,)).jit
    assert np.isfinite([*log, *last, *model.centre, *ones(True)]).all()


def test_bad_rounding_in_the_users_float32_is_no_difference():
    result = solved(lambda x: jnp.sum((jnp.add(x, 3000.1) - 3001) ** 2))
    np.testing.assert_allclose(result.optima, [[0.9, 0.9]], atol=1e-6)
    assert result.jit


def in_place(xp, x, a):
    y = x.copy()
    y.sort()
    return y - a


def caught(xp, x, a):
    try:
        return x - a * float(x[0] > 0)
    except TypeError:
        return x + a


STEPS = [
    lambda xp, x, a: x - a,
    lambda xp, x, a: xp.sin(2 * x) + a / 4,
    lambda xp, x, a: xp.where(x > a, x, -x / 2),
    lambda xp, x, a: x - np.asarray(1.0) * xp.asarray(jax.random.uniform(jax.random.key(a), (2,))),
    lambda xp, x, a: x - 2.0**-62 * (a + 2) ** 41 % 3,
    in_place,
    caught,
]


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(STEPS), min_size=1, max_size=3),
    st.sampled_from([np, jnp]),
    st.integers(1, 2),
    st.booleans(),
)
def test_each_reported_value_is_the_functions_own(steps, xp, a, large):
    def fun(x, a):
        for step in steps:
            x = step(xp, x, a)
        return xp.sum(x**2) + 1

    budget = {"max_evals": 200_000, "callback": lambda _: True} if large else {"max_evals": 300}
    result = solved(fun, args=(a,), **budget)
    assert len(result.optima)
    np.testing.assert_allclose(result.values, [fun(x.copy(), a) for x in result.optima], 1e-5)


class Model:
    def __init__(self, centre):
        self.centre, self.calls = centre, 0


Colour = enum.Enum("Colour", ["red", "blue"])
Box = dataclasses.make_dataclass("Box", ["y"])
DIFFERENT = [
    sparse.csr_array([[1.0, 0], [0, 2]]), sparse.csr_array([[0, 1.0], [0, 2]]), {1, 2}, {1, 3},
    range(3), range(4), datetime.date(2020, 1, 1), datetime.date(2020, 1, 2), Fraction(1, 3),
    Fraction(2, 3), Decimal("0.1"), np.ones((2, 3)), np.ones((3, 2)), ([1, 2], [3]), ([1], [2, 3]),
    np.datetime64("2020-01-01"), np.datetime64("2020-01-02"), Colour.red, Colour.blue, None,
    np.ma.array([1, 2], mask=[0, 1]), np.ma.array([1, 2], mask=[1, 0]), 10**30, 10**30 + 1,
    slice(1, 2), Box({1}), Box({2}), Model(1.0), Model(2.0), functools.partial(max, 1),
    functools.partial(max, 2),
]  # fmt: skip


def test_the_full_digest_tells_data_apart_and_never_changes():
    assert len({full_digest(each, objects=True) for each in DIFFERENT}) == len(DIFFERENT)
    assert full_digest({"a": 1, "b": {2, 3}}) == full_digest({"b": {3, 2}, "a": 1.0})
    assert full_digest(DIFFERENT[0]) == full_digest(DIFFERENT[0].tocsc())
    assert full_digest(DIFFERENT, objects=True) == "3b0b84aaf621bc36"  # stored checkpoints hold it


@pytest.mark.parametrize("first", [0, 2, 4, 6, 8, 11, 13, 27])
def test_other_args_are_refused_without_a_call(first, tmp_path):
    options = {"max_evals": 40, "jit": False, "checkpoint": tmp_path / "c"}
    solved(lambda x, _: x @ x, args=(DIFFERENT[first],), **options)
    with pytest.raises(mmjax.CheckpointError, match="other args"):
        solved(pytest.fail, args=(DIFFERENT[first + 1],), **options)


@pytest.mark.parametrize("jit", [None, False])
def test_an_object_that_counts_its_calls_is_the_same_problem(jit, tmp_path):
    def fun(x, model):
        model.calls += 1
        return himmelblau(x - model.centre)

    options = {"args": (model := Model(0.0),), "jit": jit, "checkpoint": tmp_path / "c"}
    solved(fun, callback=lambda _: True, **options)
    assert solved(fun, **options).nfev == 1500 == model.calls - (0 if jit is False else 3)


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(
    "edit", [lambda xp, x: 1e-5 * x[0], lambda xp, x: xp.where(x @ x < 0.01, 1, 0)]
)
def test_an_edited_function_is_refused(xp, edit, tmp_path):
    options = {"max_evals": 500, "checkpoint": (path := tmp_path / "c")}
    result, data = solved(lambda x: xp.sum(x**2), **options), path.read_bytes()
    with pytest.raises(mmjax.CheckpointError, match="another function or other data"):
        solved(lambda x: xp.sum(x**2) + edit(xp, x), **options)
    assert solved(lambda x: xp.sum(x * x), **options).fun == result.fun
    assert path.read_bytes() == data


def test_one_changed_datum_of_many_and_other_weights_and_constraints_are_refused(tmp_path):
    t = np.linspace(0, 1, 500)

    def fit(change=0, **options):
        y = np.cos(t) + change
        return mmjax.least_squares(
            lambda p: p[0] * t + p[1] - y,
            SQUARE,
            max_evals=300,
            checkpoint=tmp_path / "c",
            **options,
        )

    assert fit().stderr.tolist() == fit().stderr.tolist()
    for change in {"change": 1e-4 * (t == t[77])}, {"sigma": 2}, {"loss": "huber"}:
        with pytest.raises(mmjax.CheckpointError, match=r"other (data|sigma|loss)"):
            fit(**change)
    options = {"max_evals": 50, "jit": False, "checkpoint": tmp_path / "d"}
    solved(himmelblau, constraints={"type": "ineq", "fun": lambda x: x[0]}, **options)
    with pytest.raises(mmjax.CheckpointError, match="other constraints"):
        solved(himmelblau, constraints={"type": "ineq", "fun": lambda x: x[1]}, **options)


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_function_resumes_unless_it_has_changed_beyond_its_noise(seed, tmp_path):
    def noisy(x, offset=0):
        return himmelblau(x) + offset + 0.01 * random.normal()

    random, options = np.random.default_rng(seed), {"tol": 1, "checkpoint": tmp_path / "c"}
    solved(noisy, callback=lambda r: r.nfev > 900, **options)
    with pytest.raises(mmjax.CheckpointError):
        solved(lambda x: noisy(x, 1), **options)
    assert solved(noisy, **options).nfev == 1500


def test_a_function_that_failed_at_its_first_call_is_still_compiled_once_mended(tmp_path):
    with pytest.raises(ZeroDivisionError):
        solved(lambda x: 1 / 0, checkpoint=tmp_path / "c")
    assert solved(lambda x: jnp.sum(x**2), checkpoint=tmp_path / "c").jit
