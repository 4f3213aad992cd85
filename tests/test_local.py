"""Each of Prospector's searches alone, and its pool, on NumPy and on JAX."""

import jax
import numpy as np
import pytest
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.levels import Terrain, levels
from scipy import optimize

from mmjax.algorithms.prospector.archive import Pool
from mmjax.algorithms.prospector.switching import model_for
from mmjax.core.algorithm import Population, Readings
from mmjax.core.backends import JAX, NUMPY, take
from mmjax.core.box import make_box
from mmjax.local import bisection
from mmjax.local import cmsa as strategy
from mmjax.local import descent as glide

STARTS = np.array([[-1.2, 1.0], [1.5, -1.5], [0.1, 1.9]])
backends = pytest.mark.parametrize("be", [NUMPY, JAX], ids=["numpy", "jax"])
pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(autouse=True)
def masked_rows_may_be_nan():
    with np.errstate(all="ignore"):
        yield


def brief_for(be, form, outputs):
    """An empty pool in the box (-2, 2)², and the scale of a uniform sample."""
    frame = Frame(jax.tree.map(be.xp.asarray, make_box([(-2, 2)] * 2)))
    sample = outputs(be.xp.asarray(np.random.default_rng(0).uniform(-2, 2, (32, 2))))
    terrain = Terrain.unknown(form, be.xp).learn(form, form.value(sample), sample)
    inf, lowest = be.xp.asarray(np.inf), form.value(sample).min()
    level = levels(terrain, inf, lowest, form, None, local=form.kind != "roots")
    return Brief(frame, form, level, terrain, Pool.empty(8, frame, form), lowest, None)


def glided(be, form, outputs):
    brief, model, yes = brief_for(be, form, outputs), model_for(form), be.xp.ones(3, bool)

    def step(bank):
        points, mask = glide.propose(bank, brief)
        rows = be.xp.where(mask[:, None], outputs(points), np.inf)
        return glide.accept(
            model, bank, Population(points, form.value(rows)), Readings(rows, None), brief
        )

    points = be.xp.asarray(STARTS)
    bank = glide.start(model, brief, yes, points, 0 * points + 4, 0.01 * yes, ~yes, yes)
    bank = be.loop(lambda bank: bank.live.any(), step, bank)
    assert bank.aim.verdict.tolist() == [glide.CONVERGED] * 3
    return bank.here.point


def banana(x):
    return (
        x[:, :1] * np.array([0, -1])
        + np.array([10, 0]) * (x[:, 1:] - x[:, :1] ** 2)
        + np.array([0, 1])
    )


@backends
def test_quasi_newton_follows_a_curved_valley(be):
    ends = glided(be, Form(), lambda x: (banana(x) ** 2).sum(1, keepdims=True))
    np.testing.assert_allclose(ends, np.ones((3, 2)), atol=1e-4)


@backends
def test_marquardt_reaches_a_root(be):
    np.testing.assert_allclose(glided(be, Form("roots", 2), banana), np.ones((3, 2)), 1e-10)


def test_marquardt_ends_where_scipys_fit_does():
    def residuals(x):
        return np.hstack([banana(x), x - [1.3, 0.5]])

    theirs = optimize.least_squares(lambda x: residuals(x[None])[0], [1, 1], ftol=1e-15, xtol=1e-15)
    np.testing.assert_allclose(glided(NUMPY, Form("fit", 4), residuals), [theirs.x] * 3, 1e-5)


def test_the_constrained_glide_ends_on_the_circle():
    ends = glided(NUMPY, Form(outputs=2), lambda x: np.c_[x @ [3, 4], (x * x).sum(1) - 1])
    np.testing.assert_allclose(ends, [[-0.6, -0.8]] * 3, atol=1e-5)


@backends
def test_the_strategy_gets_down_a_kinked_valley(be):
    def value(x):
        return 10 * abs(x[:, :1] - x[:, 1:]) + abs(x[:, :1] + x[:, 1:] - 1)

    brief, ones = brief_for(be, Form(), value), be.xp.ones(3)

    def step(bank):
        key = (0, bank.generation) if be is NUMPY else jax.random.key(bank.generation)
        bank, points, mask = strategy.propose(bank, brief._replace(key=key))
        points = brief.frame.box.confine(points)
        bank = strategy.accept(
            bank, Population(points, be.xp.where(mask, value(points)[:, 0], np.inf)), brief
        )
        return bank._replace(live=bank.live | bank.paused, paused=bank.paused & False)

    points = be.xp.asarray(STARTS)
    bank = strategy.start(
        brief.frame, ones > 0, points, 0 * points + 4, 0.1 * ones, ones, 0 * ones, ones * np.inf
    )
    bank = be.loop(lambda bank: bank.live.any(), step, bank)
    assert bank.converged.all()
    np.testing.assert_allclose(bank.progress.point, np.full((3, 2), 0.5), atol=1e-6)


def test_bisection_tells_roots_from_poles():
    samples = np.linspace(-1, 7, 30)
    bank = bisection.Line.empty().add(samples, np.tan(samples), 0).unexplained(*np.zeros((2, 0)))
    while bank.live.any():
        points, mask = bisection.propose(bank)
        bank = bisection.accept(bank, points[:, 0], np.where(mask, np.tan(points[:, 0]), np.inf))
    np.testing.assert_allclose(bank.nearer()[0], np.arange(5) * np.pi / 2, 1e-15)
    assert bank.continuous().tolist() == [True, False, True, False, True]


@backends
def test_damped_steps_are_lstsqs_even_where_normal_equations_fail(be):
    random = np.random.default_rng(0)
    matrix, x = random.normal(size=(4, 7, 3)), random.normal(size=(4, 3))
    matrix[..., 2] = matrix[..., 1] + 1e-9 * random.normal(size=(4, 7))
    right, damping = np.vecdot(matrix, x[:, None]), np.full((4, 3), 1e-14)
    np.testing.assert_allclose(
        be.damped(*map(be.xp.asarray, (matrix, right, damping))), x, atol=1e-5
    )


@backends
@pytest.mark.parametrize("used", [6, 150])
def test_the_pool_knows_each_rows_rank_lead_and_neighbours(be, used):
    """150 rows are two whole tiles, and a third that overlaps."""
    brief, random = brief_for(be, Form(), lambda x: x[:, :1]), np.random.default_rng(1)
    pool, frame = Pool.empty(150, brief.frame, Form()), brief.frame
    points, values = random.uniform(-2, 2, (used, 2)), random.normal(size=used)
    write = Pool.write if be is NUMPY else jax.jit(Pool.write, static_argnums=1)
    for rows in np.arange(used).reshape(3, -1):
        new = take(pool.entries, rows)._replace(point=points[rows], value=values[rows])
        pool = write(pool, frame, rows, rows >= 0, new)
    better, gaps = values < values[:, None], np.linalg.norm(points - points[:, None], axis=2) / 4
    assert pool.rank[:used].tolist() == better.sum(1).tolist()
    np.testing.assert_allclose(pool.lead[:used], np.where(better, gaps, 2**0.5).min(1))
    near = pool.neighbours(frame, np.arange(used), pool.values < np.inf, 4)[1]
    assert near.tolist() == values[gaps.argsort(1)[:, :4]].tolist()
