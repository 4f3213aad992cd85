"""Landscapes that tempt a solver into false or missing optima, and how a search ends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from known import HIMMELBLAU, Known, himmelblau, nearly_all, seeds

import mmjax
from benchmarks_applied import measure, problem
from mmjax import Remark, Status

pytestmark = pytest.mark.usefixtures("search_alone")


def comb(x, steepness):
    return jnp.sin(10 * jnp.pi * x[0]) ** 2 + (steepness * x[1]) ** 2


def ravine(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + jnp.cos(3 * x[0]) + 0.3 * x[0]


COMB = Known(comb, [(-0.95, 0.95), (-1, 1)], np.outer(np.arange(-9, 10), [0.1, 0]))
RAVINE = Known(ravine, [(-3, 3), (-1, 10)], np.array([[-3], [-1.0806], [1.0138], [3]]) ** [1, 2])


@pytest.mark.seeds
@pytest.mark.parametrize(
    ("known", "options"),
    [
        (RAVINE, {"local": True}),
        (COMB, {"args": (1000.0,)}),
        (COMB, {"args": (30.0,), "tol": 0.05}),
        (HIMMELBLAU._replace(bounds=[(-1000, 1000)] * 2), {}),
    ],
    ids=["ravine", "steep comb", "comb with tol", "wide box"],
)
def test_exactly_the_optima_come_out(known, options):
    results = [mmjax.minimize(*known[:2], seed=seed, **options) for seed in seeds(2)]
    within = 0.02 / np.ptp(known.bounds)
    assert nearly_all(
        known.matches(r.optima, within) and Remark.CONTINUUM not in r.remarks for r in results
    )


@pytest.mark.parametrize("name", ["valley", "lagrange"])
def test_a_list_that_lacks_much_is_not_called_saturated(name):
    task = problem(name)
    result = mmjax.minimize(task, task.bounds, max_evals=1500)
    assert measure(task, result.optima).found < 0.9 * task.n_optima
    assert result.status is Status.MAX_EVALS and Remark.MAY_BE_MORE in result.remarks
    assert not result.saturated and "try max_evals=5_000" in result.message


@pytest.mark.seeds
def test_patience_ends_an_easy_search_early():
    for seed in seeds(10):
        result = mmjax.minimize(himmelblau, HIMMELBLAU.bounds, patience=4, seed=seed)
        assert HIMMELBLAU.matches(result.optima) and result.saturated
        assert result.status is Status.PATIENCE
        assert 4 * result.found_at.max() <= result.nfev <= 5000 and result.hits.sum() > 30


def test_progress_is_drawn():
    from matplotlib import pyplot

    result = mmjax.minimize(himmelblau, HIMMELBLAU.bounds, max_evals=3000)
    ax = mmjax.plot(result, kind="progress")
    times, counts = ax.lines[0].get_data()
    assert list(times) == [0, *sorted(result.found_at), 3000] and counts[-1] == 4
    pyplot.close(ax.figure)


def test_a_small_budget_is_not_spent_on_one_optimum():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2

    results = [mmjax.minimize(wells, [(-2, 2)], max_evals=300, seed=seed) for seed in range(20)]
    assert sum(len(result.optima) == 2 for result in results) >= 19


def test_the_floor_of_a_curved_valley_is_no_optimum():
    task, floor = problem("lagrange"), [[-1.00036069, -0.00857855], [-1.00023851, 0.01782999]]
    for seed in range(3):
        result = mmjax.minimize(task, task.bounds, x0=floor, max_evals=10_000, seed=seed)
        found, false = measure(task, result.optima)
        assert found >= 1 and false == 0


def test_katsuras_roots_are_not_taken_for_a_plateau():
    task = problem("katsura")
    result = mmjax.minimize(task, task.bounds)
    found, false = measure(task, result.optima)
    assert found >= 30 and false == 0 and Remark.CONTINUUM not in result.remarks


def test_a_program_that_xla_has_optimised_finds_the_same_optima():
    """The other tests switch the optimiser off, to compile sooner."""
    run = jax.jit(lambda key: mmjax.run(mmjax.Prospector(), *HIMMELBLAU[:2], key, max_evals=5000))
    key = jax.random.key(0)
    out = run.lower(key).compile({"xla_backend_optimization_level": 3})(key)
    assert HIMMELBLAU.matches(np.asarray(out.points[out.valid])) and out.nfev == 5000
