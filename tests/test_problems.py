"""The 20 problems against ioh, which agrees with the organisers' code."""

from importlib import resources

import ioh
import jax
import numpy as np
import pytest

from benchmarks_cec2013 import problem
from benchmarks_cec2013.compositions import constants
from benchmarks_cec2013.scoring import evaluate

COUNTS = [2, 5, 1, 4, 2, 18, 36, 81, 216, 12, 6, 8, 6, 6, 8, 6, 8, 6, 8, 8]


@pytest.mark.parametrize("number", range(1, 21))
def test_values_and_optima_agree_with_ioh(number):
    task, rng = problem(number), np.random.default_rng(number)
    oracle = ioh.get_problem(1100 + number, 1, task.dim, ioh.ProblemClass.CEC2013)
    low, high = np.transpose(task.bounds)
    anywhere = rng.uniform(low, high, (200, task.dim))
    np.testing.assert_allclose(evaluate(task, anywhere), oracle(anywhere.tolist()), 1e-9, 1e-10)
    offsets = np.logspace(-12, -1, 12)[:, None, None] * rng.normal(
        size=(12, *task.optima[:8].shape)
    )
    near = np.clip(task.optima[:8] + offsets, low, high).reshape(-1, task.dim)
    # Values tend to 0 there, and ioh's cosines of 3²⁰ turns carry a rounding error of about 3e-9.
    np.testing.assert_allclose(evaluate(task, near), oracle(near.tolist()), 1e-9, 1e-8)
    assert task.n_optima == COUNTS[number - 1]
    np.testing.assert_allclose(oracle(task.optima.tolist()), task.optimum_value, 0, 1e-6)
    gaps = np.linalg.norm(task.optima[:, None] - task.optima, axis=-1) + np.eye(task.n_optima)
    assert gaps.min() > task.radius


def test_the_shipped_constants_are_iohs():
    folder = resources.files("ioh") / "static" / "cec_transformations" / "2013"
    for name, ours in constants().items():
        if name == "shifts":
            theirs = np.loadtxt(folder / "optima.dat")[: len(ours), : ours.shape[1]]
        else:
            kind, dim = name.split("_")
            theirs = np.loadtxt(folder / f"{kind.upper()}_M_D{dim}.dat").ravel()[: ours.size]
        np.testing.assert_array_equal(ours.ravel(), theirs.ravel())


def test_a_problem_is_a_jax_function_at_either_precision():
    task, points = problem(13), np.random.default_rng(0).uniform(-5, 5, (300, 2))
    single = jax.jit(jax.vmap(task))(points)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, evaluate(task, points), rtol=0.02)
    np.testing.assert_allclose(jax.grad(problem(4))(np.zeros(2)), [14, 22])
    with pytest.raises(ValueError, match="takes 2 coordinates"):
        task(np.zeros(3))
    with pytest.raises(ValueError, match="choose from 1 to 20"):
        problem(21)
