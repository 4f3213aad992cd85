"""The searches inside JAX, and their derivatives, against SciPy and known answers."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from known import HIMMELBLAU, himmelblau, rastrigin
from scipy import optimize

import mmjax
from benchmarks_applied import measure, problem
from mmjax.core import versions
from mmjax.drivers import devices

KEY = jax.random.key(0)


def circle_and_line(x, radius):
    return jnp.array([x @ x - radius**2, 1e6 * (x[0] - x[1])])


@pytest.mark.oldest
@pytest.mark.parametrize("double", [False, True])
def test_roots_and_their_derivatives_under_vmap(double):
    def reach(radius):
        out = mmjax.run_roots(circle_and_line, [(-2, 2)] * 2, KEY, max_evals=801, args=(radius,))
        return jnp.where(out.valid, jnp.abs(out.points[:, 0]), 0).sum(), out

    radii = np.array([0.5, 2.0, 5.0])  # the last has its roots outside the box
    with versions.x64(double):
        (total, out), slope = jax.device_get(
            jax.jit(jax.vmap(jax.value_and_grad(reach, has_aux=True)))(radii)
        )
    assert out.valid.sum(1).tolist() == [2, 2, 0] and out.nfev.tolist() == [800] * 3
    assert out.points.dtype == (np.float64 if double else np.float32)
    np.testing.assert_allclose(total, 2**0.5 * radii * [1, 1, 0], 1e-9 if double else 1e-5)
    np.testing.assert_allclose(slope, [2**0.5, 2**0.5, 0], 1e-5)


def test_a_closed_over_parameter_has_second_derivatives_beside_undefined_ground(x64):
    def root(a):  # the padding lies at x = -1, where the function is NaN
        out = mmjax.run_roots(lambda x: jnp.sqrt(x * a) - 2, [(-1, 9)], KEY, max_evals=600)
        return out.points[0, 0]

    slope, curvature = jax.jit(lambda a: jax.jvp(jax.grad(root), (a,), (1.0,)))(2.0)
    assert (slope, curvature) == pytest.approx((-4 / 2**2, 8 / 2**3))


def test_every_pose_of_an_arm(x64):
    task = problem("ur5")

    def solve(key):
        options = {"max_evals": 4000, "periodic": task.periodic}
        return mmjax.run_roots(task.residuals, task.bounds, key, **options)

    out = jax.device_get(jax.jit(jax.vmap(solve))(jax.random.split(KEY, 20)))
    scores = [measure(task, p[valid]) for p, valid in zip(out.points, out.valid, strict=True)]
    assert scores.count((8, 0)) >= 19


def test_optima_move_as_scipys_do_and_not_along_an_axis_at_its_bound(x64):
    def fun(x, a):
        return (x[0] ** 2 - a) ** 2 + jnp.sin(a * x[0]) + (x[1] + a) ** 2 + x[0] * x[1] / 10

    def best(a):
        solver = mmjax.Prospector(capacity=16)
        out = mmjax.run(solver, fun, [(-2, 2), (0, 1)], KEY, max_evals=3000, args=(a,))
        row = out.values.argmin()
        return jnp.append(out.points[row], out.values[row])

    def by_scipy(a):
        x = optimize.brentq(lambda x: 4 * x * (x * x - a) + a * np.cos(a * x), -2, -0.5, xtol=1e-14)
        return np.array([x, 0, fun([x, 0], a)])

    found, slope = jax.jit(lambda a: jax.jvp(best, (a,), (1.0,)))(1.2)
    np.testing.assert_allclose(found, by_scipy(1.2), atol=1e-5)
    differences = (by_scipy(1.2 + 1e-5) - by_scipy(1.2 - 1e-5)) / 2e-5
    np.testing.assert_allclose(slope, differences, 1e-4)


def test_the_output_unpacks_as_it_always_has_and_a_reversed_box_has_no_row():
    @jax.jit
    def roots(high, x0):
        box = {"a": (0, high), "b": (jnp.zeros(2), 3)}
        return mmjax.run_roots(
            lambda p: jnp.append(p["b"] - 1, p["a"] ** 2 - 2), box, KEY, max_evals=1500, x0=x0
        )

    out = roots(3.0, {"a": 2**0.5, "b": jnp.ones(2)})
    points, _, valid, _, found_at, history = out
    assert out.saturated and history is None and found_at[valid] < 100
    np.testing.assert_allclose(points[valid], [[2**0.5, 1, 1]], 1e-6)
    np.testing.assert_array_equal(out.params["b"], points[:, 1:])
    reversed_ = roots(-3.0, {"a": 0.0, "b": jnp.ones(2)})
    assert not reversed_.valid.any() and not reversed_.saturated


def test_cubics_that_lack_a_root_are_few_and_not_saturated(x64):
    def solve(roots):
        return mmjax.run_roots(lambda x: jnp.prod(x - roots), [(-2, 2)], KEY, max_evals=1000)

    out = jax.jit(jax.vmap(solve))(np.random.default_rng(0).uniform(-2, 2, (2000, 3)))
    right = out.valid.sum(1) == 3
    assert (
        right.mean() > 0.997 and out.saturated.mean() > 0.9 and not (out.saturated & ~right).any()
    )


def test_the_slope_of_a_root_in_a_long_box_in_float32():
    def root(a):
        def lines(x):
            return jnp.array([x[0] + x[1] - 3 * a, x[0] - x[1] + a])

        return mmjax.run_roots(lines, [(0, 4), (0, 1e7)], KEY, max_evals=600).points[0]

    np.testing.assert_allclose(jax.jit(jax.jacfwd(root))(1.0), [1, 2], 1e-5)


@pytest.mark.parametrize(("double", "sigma"), [(False, None), (True, np.linspace(0.1, 0.3, 20))])
def test_a_fit_has_curve_fits_errors_and_moves_with_its_data(double, sigma):
    times, random = np.linspace(0, 5, 20), np.random.default_rng(0)
    data, change = 3 * np.exp(-0.7 * times) + random.normal(0, 0.1, 20), random.normal(size=20)

    def fit(data, sigma):
        def residuals(p):
            return p[0] * jnp.exp(-p[1] * times) - data

        out = mmjax.run_least_squares(residuals, [(0, 10)] * 2, KEY, max_evals=1500, sigma=sigma)
        return out.points[out.values.argmin()], out

    def theirs(data):
        options = {
            "sigma": sigma,
            "absolute_sigma": sigma is not None,
            "xtol": 1e-14,
            "ftol": 1e-14,
        }
        return optimize.curve_fit(
            lambda t, a, k: a * np.exp(-k * t), times, data, [3, 1], **options
        )

    with versions.x64(double):
        sloped = jax.jit(
            lambda y, s: jax.jvp(lambda y: fit(y, s), (y,), (0 * y + change,), has_aux=True)
        )
        x, slope, out = jax.device_get(sloped(data, sigma))
    assert out.valid.sum() == 1 and out.saturated and out.nfev <= 1500
    np.testing.assert_allclose(x, theirs(data)[0], 1e-6 if double else 1e-3)
    np.testing.assert_allclose(out.covariance[out.valid][0], theirs(data)[1], 3e-3)
    np.testing.assert_allclose(out.stderr[out.valid][0] ** 2, np.diag(theirs(data)[1]), 3e-3)
    differences = (theirs(data + 1e-3 * change)[0] - theirs(data - 1e-3 * change)[0]) / 2e-3
    np.testing.assert_allclose(slope, differences, 3e-3)


@pytest.mark.parametrize("double", [False, True])
def test_all_minima_of_a_smooth_function_and_no_claim_on_a_rugged_one(double):
    def minimize(ripples):
        def fun(x):
            return himmelblau(x) * (ripples == 0) + ripples * rastrigin(3 * x - 4)

        return mmjax.run_minimize(fun, HIMMELBLAU.bounds, KEY, max_evals=3000)

    with versions.x64(double):
        out = jax.device_get(jax.jit(jax.vmap(minimize))(np.array([0.0, 1.0])))
    assert HIMMELBLAU.matches(out.points[0, out.valid[0]], 1e-4) and out.saturated.tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize("double", [False, True])
def test_minima_follow_their_active_constraints(double):
    """On the circle of radius r they lie at x = -y = ±r / √2. The line is never reached."""

    def reach(radius):
        circle = optimize.NonlinearConstraint(lambda x: x @ x - radius**2, -np.inf, 0)
        constraints = circle, optimize.LinearConstraint([1, 1], ub=3)
        out = mmjax.run_minimize(
            jnp.prod, [(-2, 2)] * 2, KEY, max_evals=2000, constraints=constraints
        )
        return jnp.array([jnp.where(out.valid, abs(out.points[:, 0]), 0).sum(), out.values.min()])

    with versions.x64(double):
        found, slope = jax.device_get(jax.jit(lambda r: jax.jvp(reach, (r,), (1.0,)))(1.5))
    np.testing.assert_allclose(
        [found, slope], [[1.5 * 2**0.5, -1.125], [2**0.5, -1.5]], 1e-5 if double else 2e-3
    )


def test_a_minimum_at_a_kink_or_at_the_edge_of_a_mask_has_no_slope(x64):
    def best(a, case):
        def fun(x):
            return jnp.array(
                [(x[0] - a) ** 2, abs(x[0] - a), jnp.where(x[0] < a, jnp.inf, x[0] ** 2)]
            )[case]

        out = mmjax.run(mmjax.LMSEDA(population=40), fun, [(0, 3)], KEY, max_evals=30_000)
        return out.points[out.values.argmin(), 0]

    found, slopes = jax.jit(
        jax.vmap(lambda case: jax.jvp(lambda a: best(a, case), (1.3,), (1.0,)))
    )(np.arange(3))
    np.testing.assert_allclose(found, 1.3, 1e-6)
    np.testing.assert_allclose(slopes, [1, np.nan, np.nan])


@pytest.mark.parametrize(
    "algorithm",
    [mmjax.LMSEDA(population=20), mmjax.Prospector(capacity=16)],
    ids=["lmseda", "prospector"],
)
def test_a_stepper_in_a_scan_gives_the_results_of_run(algorithm, x64):
    bounds = [(-6, 6), (1, 1), (-6, 6)]
    steps = mmjax.stepper(algorithm, bounds, max_evals=700)

    def fun(x):
        return himmelblau(x[::2])

    def turn(state, _):
        points, live = steps.ask(state)
        return steps.tell(state, jnp.where(live, jax.vmap(fun)(points), -1)), live.sum()

    state, counts = jax.lax.scan(turn, steps.init(KEY), length=400)
    ours, whole = steps.output(state), mmjax.run(algorithm, fun, bounds, KEY, max_evals=700)
    assert steps.done(state) and counts.sum() == ours.nfev == 700 and counts[-1] == 0
    np.testing.assert_array_equal(ours.valid, whole.valid)
    np.testing.assert_allclose(ours.points[ours.valid], whole.points[whole.valid], 1e-7)


def test_the_callers_own_sharding_is_kept():
    code = """
import jax, jax.numpy as jnp, numpy as np, mmjax
key, mesh, along = jax.random.key(0), jax.make_mesh((2,), ("i",)), jax.P("i")
given = jax.device_put(jnp.linspace(1.0, 3.0, 4), jax.NamedSharding(mesh, along))
def root(a):
    return mmjax.run_roots(lambda x, a: x**2 - a, [(0, 2)], key, max_evals=400, args=a).points[0, 0]
def best(a):
    method, fun = mmjax.CDE(population=8), lambda x, a: abs(x[0]**2 - a)
    out = mmjax.run(method, fun, [(0, 2)], key, max_evals=800, args=a)
    return (out.points[:, 0] * (out.values == out.values.min())).max()
for f in map(jax.vmap, (root, best)):
    for g in f, jax.shard_map(f, mesh=mesh, in_specs=along, out_specs=along):
        program = jax.jit(g).lower(given).compile()
        found = program(given)
        assert found.sharding.spec == along and "all-gather" not in program.as_text()
        np.testing.assert_allclose(found, np.asarray(given) ** 0.5, 1e-2)
"""
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True
    )


def test_a_cpu_host_exports_the_accelerator_path():
    def solve(a):
        return mmjax.run_roots(lambda x: x * x - a, [(0, 2)], KEY, max_evals=400).points[0, 0]

    with mmjax.accelerator_path():
        exported = jax.export.export(jax.jit(jax.vmap(solve)), platforms=["cuda", "cpu"])(
            np.ones(3, "f4")
        )
    np.testing.assert_allclose(exported.call(np.float32([1, 2, 3])) ** 2, [1, 2, 3], 1e-5)


def test_as_many_runs_go_at_once_as_fit_or_as_are_asked_for(monkeypatch):
    def blocks(**options):
        counts = []
        with mmjax.accelerator_path():
            work = devices.compile_runs(
                [mmjax.CDE(population=50)],
                himmelblau,
                HIMMELBLAU.bounds,
                runs=12,
                max_evals=200,
                **options,
            )
        return work(counts.append)[0].values, counts

    whole, counts = blocks()
    assert counts == [12] and blocks(at_once=5)[1] == [4, 4, 4]
    monkeypatch.setattr(devices, "_free_bytes", lambda: 200_000)
    values, counts = blocks()
    assert 1 < max(counts) < 12 and sum(counts) == 12
    np.testing.assert_allclose(values, whole, 1e-9)
