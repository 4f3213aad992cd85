"""Calls as people bring them from SciPy and JAX."""

import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
from matplotlib import pyplot

import mmjax

BOX = [(-2, 2)] * 2


def bowl(x):
    return (x - 1) @ (x - 1)


def test_a_callback_that_takes_the_points_dtype():
    def function(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(lambda x: np.asarray(bowl(np.asarray(x)), x.dtype), shape, x)

    assert mmjax.minimize(function, BOX, max_evals=300).x == pytest.approx([1, 1], abs=1e-2)


def test_importing_needs_no_private_function_of_jaxs():
    code = """
import jax._src.dtypes
del jax._src.dtypes.canonicalize_value
import mmjax
assert mmjax.roots(lambda x: x * x - 2, (0, 2)).proved
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_seeds_as_in_scipy():
    def first_points(**options):
        return mmjax.AskTell(BOX, **options).ask().tobytes()

    generator = np.random.default_rng(0)
    assert first_points(seed=None) != first_points(seed=None)
    assert first_points(rng=generator) != first_points(rng=generator)
    assert (
        first_points(rng=7) == first_points(seed=7) != first_points(seed=np.random.RandomState(7))
    )
    keys = jax.random.key(1), jax.random.PRNGKey(1), jax.random.key(2)
    assert first_points(seed=keys[0]) == first_points(seed=keys[1]) != first_points(seed=keys[2])
    with pytest.raises(TypeError, match="seed or rng"):
        mmjax.minimize(bowl, BOX, seed=1, rng=2)


def test_jac_as_in_scipy():
    both = mmjax.minimize(lambda x: (bowl(x), 2 * (x - 1)), BOX, jac=True, max_evals=300)
    assert both.njev and both.x == pytest.approx([1, 1])
    assert not mmjax.minimize(bowl, BOX, jac="2-point", max_evals=300).njev
    with pytest.raises(TypeError, match="its value and its derivative"):
        mmjax.minimize(bowl, BOX, jac=True)


@pytest.mark.oldest
@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.grad])
def test_a_traced_call_points_to_the_pure_one(transform):
    def best(a):
        return mmjax.minimize(lambda x: (x - a.sum()) ** 2, (0, 3)).fun

    with pytest.raises(TypeError, match="use run_minimize"):
        transform(best)(np.ones(2, "f4"))


class Heavy:
    sent = 0

    def __reduce__(self):
        Heavy.sent += 1
        return float, (1.0,)


def test_workers_are_sent_the_arguments_once():
    mmjax.minimize(lambda x, _: x * x, (-1, 1), args=(Heavy(),), workers=2, max_evals=60)
    assert Heavy.sent == 1


def test_close_rows_are_printed_apart():
    roots = mmjax.roots(lambda x: (x - 1) * (x - 1.0000001), (0, 2))
    minima = mmjax.minimize(lambda x: (x * x - 9e-16) ** 2, (-1, 1), prove=True)
    assert "1.0000001]" in repr(roots) and "-3e-08]" in repr(minima)


def test_a_negative_log_axis_is_drawn_by_decades():
    ax = mmjax.plot(mmjax.roots(lambda x: x + 1e-6, (-1e-3, -1e-9), log=[0]))
    left, middle, right = ax.transData.transform([(-1e-3, 0), (-1e-6, 0), (-1e-9, 0)])[:, 0]
    assert middle == pytest.approx((left + right) / 2)
    pyplot.close("all")


def test_two_threads_on_one_checkpoint_are_told(tmp_path):
    path, told = tmp_path / "run.npz", []

    def second():
        with pytest.raises(mmjax.CheckpointError, match="in use by another search"):
            mmjax.minimize(bowl, BOX, checkpoint=path, max_evals=200)
        told.append(True)

    def meanwhile(_):
        (thread := threading.Thread(target=second)).start()
        thread.join()

    mmjax.minimize(bowl, BOX, checkpoint=path, max_evals=200, callback=meanwhile)
    assert told and mmjax.minimize(bowl, BOX, checkpoint=path, max_evals=200).success


def test_a_box_too_wide_for_floats_is_named():
    with pytest.raises(ValueError, match="wider than the largest float"):
        mmjax.minimize(abs, (-1e308, 1e308))
