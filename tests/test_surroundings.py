"""`minimize` beside the user's own JAX, libraries and processes."""

import gc
import multiprocessing
import os
import subprocess
import sys
import threading

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest
from known import HIMMELBLAU, himmelblau

import mmjax

SQUARE, CENTRE = [(-2, 2)] * 2, [0.5, -1.0]
CARRY, DRAWN = jnp.ones(2), np.array(jax.random.uniform(jax.random.key(0), (2,)))


def solved(fun, **options):
    result = mmjax.minimize(fun, SQUARE, max_evals=1500, **options)
    assert result.jit, result.message
    return result.optima


@pytest.mark.oldest
@pytest.mark.parametrize("used_before", [False, True])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_the_users_jax_is_as_if_we_had_not_run(used_before, wrap):
    data, x = np.array(CENTRE), jnp.zeros(2)

    def fun(x):
        return jnp.sum((x - data) ** 2)

    def check():
        got = fun(x), jax.jit(fun)(x), jax.grad(fun)(x), jax.vmap(fun)(x[None]), CARRY * data
        assert [a.tolist() for a in got] == [1.25, 1.25, [-1, 2], [1.25], CENTRE]
        assert {a.dtype.name for a in got} == {"float32"}

    settings = dict(jax.config.values)
    if used_before:
        check()
    np.testing.assert_allclose(solved(wrap(fun)), [CENTRE], atol=1e-5)
    check()
    assert jax.config.values == settings


@pytest.mark.oldest
def test_a_changed_constant_inside_a_jit_is_seen():
    def fun(x):
        return jax.jit(lambda y: jnp.sum((y - centre) ** 2))(x)

    for centre in np.array(CENTRE), np.array([1.0, 0.25]):
        np.testing.assert_allclose(solved(fun), [centre], atol=1e-5)


def scanned(x):
    end = jax.lax.scan(lambda carry, _: (carry + x, None), CARRY, length=2)[0]
    return jnp.sum((end - jnp.array([2, -1])) ** 2)


def called_back(x):
    shape = jax.ShapeDtypeStruct((), jnp.float32)
    return jax.pure_callback(
        lambda x: np.float32(np.square(np.asarray(x) - CENTRE).sum()), shape, x
    )


def keyed(x, key):
    return jnp.sum((x - np.array(CENTRE) - jax.random.uniform(key, (2,)) + DRAWN) ** 2)


def integrated(x):
    import diffrax

    term = diffrax.ODETerm(lambda t, y, rates: rates * y)
    end = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 1, 0.1, jnp.ones(2), args=x).ys[0]
    return jnp.sum((end - np.exp(CENTRE)) ** 2)


def modelled(x, model):
    return jnp.sum((model(x) - model(jnp.array(CENTRE))) ** 2)


@pytest.mark.parametrize("fun", [scanned, called_back, keyed, integrated, modelled])
def test_any_jax_function_is_compiled(fun):
    import equinox

    key = jax.random.key(0)
    model = equinox.nn.MLP(2, 6, 16, 1, jnp.tanh, key=key)
    args = {keyed: (key,), modelled: (model,)}.get(fun, ())
    np.testing.assert_allclose(solved(fun, args=args), [CENTRE], atol=2e-3)


def test_the_reason_for_not_compiling_is_given():
    result = mmjax.minimize(lambda x: jnp.sin(float(x @ x)), SQUARE, max_evals=100)
    assert not result.jit and "could not trace it (ConcretizationTypeError" in result.message


def test_old_functions_programs_are_freed():
    def programs_after(powers):
        for power in powers:
            mmjax.minimize(lambda x, n=power: jnp.sum(x**n), SQUARE, max_evals=5)
        gc.collect()
        return len(jax.extend.backend.get_backend().live_executables())

    full = programs_after(range(2, 22))
    assert programs_after(range(22, 42)) <= full


def test_workers_get_lambdas_and_an_exception_leaves_a_checkpoint_and_no_process(tmp_path):
    options = {"max_evals": 1500, "workers": 2, "checkpoint": tmp_path / "c"}
    with pytest.raises(ZeroDivisionError):
        mmjax.minimize(lambda x: 1 / int(x @ x > 1e-3) * (x @ x), SQUARE, **options)
    assert not multiprocessing.active_children()
    seen = []
    result = mmjax.minimize(lambda x: x @ x, SQUARE, callback=seen.append, **options)
    assert seen[0].nfev > 30 and result.nfev == 1500 and result.fun < 1e-10


def test_an_objective_may_call_mmjax_from_another_thread():
    def fun(x):
        inner = threading.Thread(target=solved, args=(lambda y: jnp.sum(y**2),), daemon=True)
        if isinstance(x, jax.core.Tracer):
            inner.start()
            inner.join(120)
        assert not inner.is_alive()
        return jnp.sum(x**2)

    assert mmjax.minimize(fun, SQUARE, max_evals=20).jit


def test_batches_keep_the_workers_busy():
    search, rounds = mmjax.AskTell(HIMMELBLAU.bounds, max_evals=3000, workers=8), 0
    while not search.done:
        rounds += -(-len(points := search.ask()) // 8)
        search.tell(map(himmelblau, points))
    assert search.nfev / rounds > 6 and HIMMELBLAU.matches(search.result().optima)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_after_jax_has_started_is_refused():
    script = """
import multiprocessing, warnings, jax.numpy as jnp, mmjax
def solve(n):
    return mmjax.minimize(lambda x: jnp.sum(x**n), [(-1, 1)], max_evals=50).optima
solve(2)
warnings.simplefilter("ignore")
try:
    multiprocessing.get_context("fork").Pool(1).map_async(solve, [4]).get(60)
except RuntimeError as error:
    print(error)
"""
    assert "spawn" in subprocess.check_output([sys.executable, "-c", script], text=True)
