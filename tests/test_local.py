"""Each local solver alone, against SciPy and known answers, on NumPy and under `jit`."""

import jax
import numpy as np
import pytest
from scipy import optimize

from mmjax import local
from mmjax.algorithms.prospector.archive import Archive
from mmjax.core.backends import JAX, NUMPY, backend_of, take
from mmjax.core.box import make_box
from mmjax.local import Scales, Status, differences, noise, quadratic

STARTS = np.array([[-1.2, 1.0], [1.5, -1.5], [0.1, 1.9]])
SQUARE = [(-2, 2)] * 2
backends = pytest.mark.parametrize("be", [NUMPY, JAX], ids=["numpy", "jax"])
pytestmark = pytest.mark.usefixtures("x64")


def solved(kind, function, be=NUMPY, bounds=SQUARE, starts=STARTS, settings=None, **options):
    def run(box, starts):
        sample = box.from_unit(np.random.default_rng(0).random((32, box.dim)))
        solver = kind(box, Scales.of(function(sample)), **settings or {})
        ends = local.solve(solver, function, starts, **options)
        return ends.point, ends.status

    with np.errstate(all="ignore"):
        points, status = (run if be is NUMPY else jax.jit(run))(make_box(bounds), starts)
    return points, set(map(Status, status.tolist()))


def columns(*arrays):
    return backend_of(arrays[0]).xp.stack(arrays, 1)


def banana(x):
    return columns(10 * (x[:, 1] - x[:, 0] ** 2), 1 - x[:, 0])


def rosenbrock(x):
    return (banana(x) ** 2).sum(1, keepdims=True)


def kinked(x):
    return 10 * abs(x[:, :1] - x[:, 1:]) + abs(x[:, :1] + x[:, 1:] - 1)


@backends
def test_bfgs_ends_where_scipys_does_on_a_face(be):
    bounds = [(-2, 0.5), (-2, 2)]
    theirs = optimize.minimize(optimize.rosen, [0, 0], bounds=bounds, tol=1e-14)
    points, status = solved(local.BFGS, rosenbrock, be, bounds, STARTS.clip(max=[0.4, 2]))
    np.testing.assert_allclose(points, [theirs.x] * 3, atol=1e-5)
    assert status == {Status.CONVERGED}


@pytest.mark.parametrize("jacobian", [None, lambda x: optimize.rosen_der(x.T).T[:, None]])
def test_bfgs_follows_a_curved_valley(jacobian):
    points, status = solved(local.BFGS, rosenbrock, jacobian=jacobian)
    np.testing.assert_allclose(points, np.ones((3, 2)), atol=1e-9 if jacobian else 1e-4)
    assert status == {Status.CONVERGED}


@backends
def test_marquardt_ends_where_scipys_fit_does(be):
    def residuals(x):
        return columns(*banana(x).T, *(x - np.array([1.3, 0.5])).T)

    theirs = optimize.least_squares(lambda x: residuals(x[None])[0], [1, 1], ftol=1e-15, xtol=1e-15)
    points, status = solved(local.LevenbergMarquardt, residuals, be)
    np.testing.assert_allclose(points, [theirs.x] * 3, 1e-5)
    assert status == {Status.CONVERGED}


@backends
def test_newton_reaches_a_root_whatever_the_equations_units(be):
    points, status = solved(local.DampedNewton, lambda x: banana(x) * np.array([1e-20, 1e20]), be)
    np.testing.assert_allclose(points, np.ones((3, 2)), 1e-10)
    assert status == {Status.CONVERGED}


@backends
def test_sqp_ends_where_slsqp_does(be):
    def outputs(x):
        return columns(rosenbrock(x)[:, 0], x[:, 0] + 2 * x[:, 1] - 1, (x * x).sum(1) - 0.25)

    parts = (
        optimize.LinearConstraint([1, 2], 1, 1),
        optimize.NonlinearConstraint(lambda x: x @ x, 0, 0.25),
    )
    theirs = optimize.minimize(optimize.rosen, [0.3, 0.3], constraints=parts, tol=1e-12)
    points, status = solved(local.SQP, outputs, be, settings={"equalities": 1})
    assert abs(outputs(theirs.x[None])[0, 1:]).max() < 1e-9 and status == {Status.CONVERGED}
    np.testing.assert_allclose(points, [theirs.x] * 3, atol=1e-6)


@backends
def test_the_strategy_gets_down_a_kinked_valley(be):
    points, status = solved(local.CMSAES, kinked, be)
    np.testing.assert_allclose(points, np.full((3, 2), 0.5), atol=1e-6)
    assert status == {Status.CONVERGED}


@backends
def test_bisection_ends_where_brents_method_does(be):
    ends, box = np.array([[0.0, 2], [4, 5]]), jax.tree.map(be.xp.asarray, make_box([(0, 5)]))
    solver = local.Bisection(box, Scales.of(be.xp.cos(ends[:, :1])))
    bank = local.solve(solver, be.xp.cos, be.xp.asarray(ends), values=be.xp.cos(ends))
    theirs = [optimize.brentq(np.cos, *pair, xtol=1e-300) for pair in ends]
    np.testing.assert_allclose(bank.point[:, 0], theirs, 1e-15)


@pytest.mark.parametrize(
    ("kind", "function", "options", "expected"),
    [
        (local.BFGS, lambda x: 9 * (x[:, :1] > 1.7) - x[:, :1], {}, {Status.STALLED}),
        (local.BFGS, rosenbrock, {"max_steps": 3}, {Status.MAX_STEPS}),
        (local.BFGS, rosenbrock, {"live": False}, {Status.STOPPED}),
        (local.BFGS, lambda x: np.log(x[:, :1] - 1.6), {}, {Status.NO_VALUE}),
        (local.DampedNewton, lambda x: x * x + 1, {}, {Status.HOPELESS, Status.STALLED}),
    ],
)
def test_a_search_that_does_not_converge_says_why(kind, function, options, expected):
    assert solved(kind, function, **options)[1] <= expected


@pytest.mark.parametrize("order", [1, 2, 4])
def test_differences_are_exact_up_to_their_order_and_keep_to_the_bounds(order):
    points, bounds = np.array([[0, 0.5], [1, 0.999], [0.3, 0.001]]), np.array([(0, 1.0)] * 2)

    def power(x):
        assert ((x >= 0) & (x <= 1)).all()
        return (x @ [[1], [2]]) ** order

    found = differences.estimate(power, points, power(points), 0 * points + 0.01, bounds, order)
    exact = order * (points @ [[1], [2]]) ** (order - 1) * [1, 2]
    np.testing.assert_allclose(found[-1][:, 0], exact, atol=1e-10)


def test_a_row_of_points_shows_noise_and_not_a_slope():
    random, smooth = np.random.default_rng(0), np.exp(np.arange(8) * 0.01)[None, :, None]
    found = noise.of_rows(smooth + random.normal(0, 1e-4, (500, 8, 1)), np.False_)
    assert 0.7e-4 < np.median(found) < 1.4e-4 and noise.of_rows(smooth, np.False_) == 0


def test_nonnegative_least_squares_in_jax_are_scipys():
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(20, 7, 5)), random.normal(size=(20, 7))
    ours = jax.jit(quadratic.nonnegative)(matrix, target, np.ones(20, bool))
    theirs = [optimize.nnls(*each)[0] for each in zip(matrix, target, strict=True)]
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


@backends
def test_damped_steps_are_lstsqs_even_where_normal_equations_fail(be):
    random = np.random.default_rng(0)
    matrix, x = random.normal(size=(4, 7, 3)), random.normal(size=(4, 3))
    matrix[..., 2] = matrix[..., 1] + 1e-9 * random.normal(size=(4, 7))
    right, damping = np.vecdot(matrix, x[:, None]), np.full((4, 3), 1e-14)
    found = be.damped(*map(be.xp.asarray, (matrix, right, damping)))
    np.testing.assert_allclose(found, x, atol=1e-5)


@backends
@pytest.mark.parametrize("used", [6, 150])
def test_the_archive_knows_each_rows_place_lead_and_neighbours(be, used):
    """150 rows are two whole tiles, and a third that overlaps."""
    box, random = jax.tree.map(be.xp.asarray, make_box(SQUARE)), np.random.default_rng(1)
    archive, write = (
        Archive.empty(150, box, 0),
        Archive.write if be is NUMPY else jax.jit(Archive.write),
    )
    points, values = random.uniform(-2, 2, (used, 2)), random.normal(size=used)
    for rows in np.arange(used).reshape(3, -1):
        new, trail = take((archive.known, archive.trail), rows)
        new = new._replace(scaled=box.scaled(points[rows]), rank=values[rows])
        archive = write(archive, box, rows, rows >= 0, new, trail)
    better, gaps = values < values[:, None], np.linalg.norm(points - points[:, None], axis=2) / 4
    assert archive.place[:used].tolist() == better.sum(1).tolist()
    np.testing.assert_allclose(archive.lead[:used], np.where(better, gaps, 2**0.5).min(1))
    near = archive.neighbours(box, np.arange(used), archive.known.rank < np.inf, 4)[1]
    assert near.tolist() == values[gaps.argsort(1)[:, :4]].tolist()
