"""What every registered algorithm must do, and what the papers predict."""

import dataclasses
import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from known import HIMMELBLAU
from scipy.stats import special_ortho_group
from steps import steps_by_generation, with_steps

import mmjax
from mmjax.core.platform import accelerator_path

everyone = pytest.mark.parametrize("name", mmjax.ALGORITHMS)


def small(name):
    cls = mmjax.ALGORITHMS[name]
    sizes = {"population": 24, "samples": 40, "capacity": 32}
    return cls(**{key: value for key, value in sizes.items() if key in cls.defaults()})


def holed(x):
    """A bowl around 0.6, undefined below 0.2 on the first axis."""
    return jnp.where(x[..., 0] < 0.2, jnp.nan, jnp.sum((x - 0.6) ** 2, -1))


def check(out, budget, bounds, tolerance):
    points, values = (np.asarray(array)[np.asarray(out.valid)] for array in out[:2])
    low, high = np.transpose(bounds)
    assert out.nfev == budget
    assert ((points >= low) & (points <= high)).all() and (points[:, 0] >= 0.2).all()
    np.testing.assert_allclose(values, np.square(points - 0.6).sum(1), atol=tolerance)
    assert values.min() < 0.02


@everyone
def test_budget_box_nan_seeds_vmap_and_rates(name, x64, compilations):
    bounds, algorithm = [(0, 1), (0.5, 2)], small(name)
    keys = jax.vmap(jax.random.key)(np.array([1, 2, 1]))

    @jax.jit
    def runs(algorithm, budget):
        return jax.vmap(lambda key: mmjax.run(algorithm, holed, bounds, key, max_evals=budget))(
            keys
        )

    out = jax.device_get(runs(algorithm, 1201))
    first, again = (jax.tree.map(lambda a, i=i: a[i], out) for i in (0, 2))
    check(first, 1201, bounds, 1e-14)
    chex.assert_trees_all_equal(first, again)
    assert compilations
    compilations.clear()
    early = jax.device_get(runs(algorithm, 7))  # later, two seeds may agree to the last bit
    assert early.nfev.tolist() == [7] * 3 and not np.array_equal(*early.points[:2])
    if rates := {k: v / 3 for k, v in algorithm.settings().items() if isinstance(v, float)}:
        fields = {field.name: field for field in dataclasses.fields(algorithm)}
        rates = {k: v for k, v in rates.items() if not fields[k].metadata["static"]}
        changed = jax.device_get(runs(algorithm.replace(**rates), 1201))
        inert = not rates or name in (
            "mceda",
            "mseda",
            "prospector",
        )  # unused, or only ratios count
        assert inert or not np.array_equal(changed.points, out.points)
    assert not compilations


@everyone
def test_one_dimension_in_float32_on_the_accelerator_path_and_cuda_lowering(name):
    key = jax.random.key(0)
    with accelerator_path():
        run = jax.jit(lambda key: mmjax.run(small(name), holed, [(0.1, 0.9)], key, max_evals=601))
        out = run(key)
        exported = jax.export.export(run, platforms=["cuda"])(key)
    assert out.points.dtype == out.values.dtype == np.float32
    check(out, 601, [(0.1, 0.9)], 1e-6)
    module = exported.mlir_module()
    assert "stablehlo.while" in module
    assert not re.search(r"xla_cpu|lapack_|callback", module)


@pytest.mark.parametrize("name", ["lmseda", "prospector"])
def test_run_maps_over_args_and_rates_in_float32(name):
    rate = {"lmseda": "local_sigma", "prospector": "tol"}[name]

    def best(centre, value):
        out = mmjax.run(
            small(name).replace(**{rate: value}), lambda x, c: jnp.sum((x - c) ** 2), [(-1, 1)] * 2,
            jax.random.key(0), max_evals=3000, args=(centre,),
        )  # fmt: skip
        return out.points[out.values.argmin()]

    centres = np.array([[0.3, -0.2], [-0.7, 0.5]], np.float32)
    found = jax.jit(jax.vmap(best))(centres, np.array([1e-4, 1e-3], np.float32))
    np.testing.assert_allclose(found, centres, atol=5e-3)


def test_each_run_draws_its_own_niche_sizes():
    # Every seed of a level function is searched, so a generation costs 20 + 5 ⌈20 / M⌉.
    @dataclasses.dataclass(frozen=True)
    class FirstGeneration:
        def init(self, solutions):
            return jnp.int32(0)

        def due(self, record, nfev):
            return record == 0

        def update(self, record, solutions, nfev):
            return nfev

    out = mmjax.run_many(
        mmjax.LMSEDA(population=20), lambda x: 0 * x[0], [(0, 1)], runs=60, max_evals=200,
        monitor=FirstGeneration(),
    )  # fmt: skip
    assert set(out.history) == {40 + 5 * -(-20 // m) for m in range(2, 11)}


def test_a_sweep_of_rates_compiles_once_and_runs_do_not_depend_on_their_number(compilations):
    def runs(algorithm, count):
        return mmjax.run_many(algorithm, *HIMMELBLAU[:2], runs=count, max_evals=500, seed=3)

    alone = runs(mmjax.CDE(population=20, scale=0.9), 2)
    runs(mmjax.CDE(population=20), 5)
    compilations.clear()
    low, high = runs(mmjax.sweep(mmjax.CDE(population=20), scale=[0.2, 0.9]), 5)
    assert not compilations
    np.testing.assert_array_equal(high.points[:2], alone.points)
    assert not np.array_equal(low.points, high.points)


@pytest.mark.parametrize("shape", ["elliptic", "rosenbrock"])
def test_eda2_beats_emna_in_20_dimensions(shape):
    rotation = special_ortho_group.rvs(20, random_state=0)
    shift = np.random.default_rng(0).uniform(-80, 80, 20)

    def fun(x):
        z = rotation @ (x - shift)
        if shape == "elliptic":
            return jnp.sum(np.logspace(0, 6, 20) * z**2)
        z = 0.02048 * z + 1
        return jnp.sum(100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2)

    methods = [mmjax.EDA2(population=80, archive_length=15), mmjax.EMNA()]
    ours, theirs = mmjax.run_many(methods, fun, [(-100, 100)] * 20, runs=3, max_evals=100_000)
    assert 2 * ours.values.min(1).max() < theirs.values.min()


def test_nea2plus_finds_optima_inside_on_a_face_and_across_a_periodic_seam():
    def fun(x):  # least at 0 or 1 on the first axis, and at 0 or 1/2 on the second
        return x[0] * jnp.square(x[0] - 1) + jnp.square(jnp.sin(2 * jnp.pi * x[1]))

    result = mmjax.minimize(fun, [(0, 2), (0, 1)], method="NEA2+", periodic=[1], max_evals=8000)
    found = sorted((round(x, 2), round(y, 2) % 1) for x, y in result.optima.tolist())
    assert found == [(0, 0), (0, 0.5), (1, 0), (1, 0.5)] and result.values.max() < 1e-5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mmjax.LMSEDA(population=5), "population 5 is too small.*at least 10"),
        (lambda: mmjax.LMSEDA(population=10**6), "population must be a whole number from 2 to"),
        (lambda: mmjax.LMSEDA(sigma=1), "no setting 'sigma'; choose from population, niche_size"),
        (lambda: mmjax.MSEDA(distribution="levy"), "one of mixed, gaussian, cauchy"),
        (lambda: mmjax.CDE(crossover=1.5), "crossover must be a number from 0 to 1"),
        (lambda: mmjax.Prospector(survey=0, explore=0, repel=0), "must stay on"),
    ],
)
def test_bad_settings_name_their_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("name", ["mceda", "umda", "eda2", "cmeda", "sde"])
def test_models_of_spread_do_not_depend_on_the_units_in_float32(name):
    @jax.jit
    def points(unit):
        bounds = jnp.array([(0, 1), (0.5, 2)]) * unit
        out = mmjax.run(
            small(name), lambda x: holed(x / unit), bounds, jax.random.key(0), max_evals=300
        )
        return out.points / unit

    for unit in 2.0**-75, 2.0**70:
        np.testing.assert_array_equal(points(unit), points(1.0))


def test_steps_are_counted_in_nested_loops():
    def triangle(n):
        def row(i, total):
            return jax.jit(lambda total: jax.lax.fori_loop(0, i, lambda _, t: t + 2, total))(total)

        return jax.lax.fori_loop(0, 3, lambda _, t: t + 1, jax.lax.fori_loop(0, n, row, 0))

    assert jax.jit(lambda n: with_steps(triangle, n))(5) == (23, 5 + 10 + 3)


@pytest.mark.parametrize("name", ["lmceda", "lmseda", "lamcaco", "lamsaco", "acor"])
def test_a_generation_takes_few_steps_on_the_accelerator_path(name):
    # In float32 the population soon collapses onto duplicates, which all claim the same rows.
    with accelerator_path():
        steps = steps_by_generation(mmjax.ALGORITHMS[name](population=200), *HIMMELBLAU[:2], 40_000)
    assert len(steps) > 80 and max(steps) <= 60
