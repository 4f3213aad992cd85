"""The prover, on systems whose roots are known."""

import itertools
import tracemalloc

import jax
import numpy as np
import pytest
from scipy import optimize

import benchmarks_applied
from mmjax.proof import intervals
from mmjax.proof.graph import Graph, Unfollowable
from mmjax.proof.provers import branching
from mmjax.proof.provers import roots as prover
from mmjax.proof.provers.roots import RootsProver
from mmjax.proof.provers.verdict import Doubt, verdict
from mmjax.proof.recording import jaxprs
from mmjax.proof.recording.recorder import record, record_trusted


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def begun(function, bounds, **axes):
    bounds = np.array(bounds, float)
    return RootsProver(record(function, bounds).outputs, bounds, **axes)


def proved(function, bounds, most=30_000, **axes):
    work = begun(function, bounds, **axes)
    work.run(most)
    return verdict(work)


def assert_right(found, roots, tolerance=1e-9):
    """Each certain point is a root of its own, and each other root is in an undecided box."""
    roots = np.reshape(roots, (-1, found.points.shape[1]))
    same = np.isclose(
        found.points[found.certain, None], roots, tolerance, 0 if tolerance < 1e-9 else tolerance
    ).all(2)
    assert (same.sum(1) == 1).all() and (same.sum(0) <= 1).all()
    low, high = found.undecided.T
    for root in roots[~same.any(0), :, None]:
        slack = tolerance * np.abs(root)
        assert ((low - slack <= root) & (root <= high + slack)).all(0).any()


def assert_proved(found, roots, tolerance=1e-9):
    assert found.complete and not len(found.undecided) and found.certain.all()
    assert_right(found, roots, tolerance)


@pytest.mark.parametrize("seed", range(40))
def test_random_polynomials(seed):
    """Roots at multiples of 1/16 make exact coefficients. Some are double, and some on a face."""
    random = np.random.default_rng(seed)
    roots = random.integers(-20, 21, random.integers(1, 8)) / 16
    found = proved(lambda x: np.polyval(np.poly(roots), x), [(-1, 1)], 4000)
    inside = roots[np.abs(roots) <= 1]
    (assert_proved if len(set(inside)) == len(inside) else assert_right)(found, np.unique(inside))


@pytest.mark.parametrize("seed", range(24))
def test_random_systems(seed):
    """Mixtures of equations, each in one coordinate of a turned and stretched frame."""
    random = np.random.default_rng(seed)
    dim = 2 + seed % 2
    frame, mixing = np.eye(dim) + 0.3 * random.normal(size=(2, dim, dim))
    zeros, level = random.uniform(-1, 1, (dim, 2)), random.uniform(-0.9, 0.9, dim)

    def equations(x):
        y = frame @ x
        return mixing @ (np.sin(3 * y) - level if seed % 4 < 2 else (y[:, None] - zeros).prod(1))

    turns, first = 2 * np.pi * np.arange(-3, 4), np.arcsin(level)[:, None]
    each = np.hstack([first + turns, np.pi - first + turns]) / 3 if seed % 4 < 2 else zeros
    roots = np.linalg.solve(frame, np.transpose([*itertools.product(*each)])).T
    assert_proved(proved(equations, [(-1, 1)] * dim), roots[np.abs(roots).max(1) <= 1])


UNARY = [
    np.sin, np.cos, np.tan, np.exp, np.log, np.sqrt, np.abs, np.arctan, np.arcsin, np.tanh, np.sign,
    np.floor, np.square, lambda a: a**3, lambda a: 1 / a, lambda a: a**-1.5,
]  # fmt: skip
BINARY = [
    np.add, np.add, np.subtract, np.multiply, np.multiply, np.divide, np.maximum, np.arctan2,
    np.hypot, lambda a, b: np.where(a > 0.3, b, a), lambda a, b: abs(a) ** b,
]  # fmt: skip


def random_formula(random, depth, dim):
    if not depth:
        axis, (a, b) = random.integers(dim), random.normal(size=2)
        return lambda x: a * x[axis] + b
    operation = random.choice(UNARY if (unary := random.random() < 0.4) else BINARY)
    parts = [random_formula(random, random.integers(depth), dim) for _ in range(2 - unary)]
    return lambda x: operation(*(part(x) for part in parts))


@pytest.mark.parametrize("seed", range(60))
def test_random_formulas_lose_no_root(seed):
    """Of those that SciPy finds, and one that is planted. They have poles, jumps and holes."""
    random = np.random.default_rng(seed)
    dim = 1 + seed % 2
    parts = [random_formula(random, 4, dim) for _ in range(dim)]
    planted, slant = random.uniform(-2, 2, dim), 0.1 * random.normal(size=(dim, dim))
    level = np.nan_to_num([part(planted) for part in parts], posinf=0, neginf=0)

    def equations(x):
        return np.array([part(x) for part in parts]) - level + slant @ (x - planted)

    found = proved(equations, [(-2, 2)] * dim, 5000)
    starts = [planted, *random.uniform(-2, 2, (8, dim))]
    known = np.concatenate([found.undecided, np.stack([found.points] * 2, -1)])
    for root in (optimize.root(equations, start, tol=1e-14).x for start in starts):
        if np.abs(equations(root)).max() < 1e-13 and np.abs(root).max() < 2:
            assert (np.abs(root.clip(*known.transpose(2, 0, 1)) - root).max(1) < 1e-7).any()
    for point in found.points[found.certain]:
        assert np.abs(equations(point)).max() < 1e-6 * (1 + np.abs(level).max())


CLOSE, NEEDLE = 0.3 + 1e-11, 0.4 + 1e-7 * np.sqrt(np.log(2)) * np.array([-1, 1])
SETTLED = {
    "two roots 1e-11 apart": (lambda x: (x - 0.3) * (x - CLOSE), (0, 1), [0.3, CLOSE]),
    "a miss by 1e-30": (lambda x: (x - 0.3) ** 2 + 1e-30, (0, 1), []),
    "a needle": (lambda x: 1 - 2 * np.exp(-(((x - 0.4) / 1e-7) ** 2)), (0, 1), NEEDLE),
    "a jump across zero": (lambda x: np.where(x < 0.3, x - 1, x + 1), (0, 0.9), []),
    "a step": (lambda x: np.sign(x - 0.3) + 0.5, (0, 1), []),
    "a pole": (lambda x: 1 / (x - 0.3), (0, 1), []),
    "two poles in one place": (lambda x: 1 / x**2 - 1 / x - 2, (-3, 3), [-1, 0.5]),
    "the tangent's poles": (lambda x: np.tan(x) - 1, (0, 7), [np.pi / 4, 5 * np.pi / 4]),
    "a gap that could be closed": (lambda x: np.sin(x) / x, (-4, 4), [-np.pi, np.pi]),
    "a hole": (lambda x: x + 0 * np.sqrt(x * x - 1), (-2, 2), []),
    "a hole that cancels": (lambda x: x + 0.5 + (np.sqrt(x) - np.sqrt(x)), (-2, 2), []),
    "a hole marked NaN": (lambda x: np.where(abs(x) > 1, x, np.nan), (-2, 2), []),
    "a root's square": (lambda x: np.sqrt(x) ** 2 + 1, (-2, 2), []),
    "a partial branch": (lambda x: np.where(x > 0, np.sqrt(x) - 1, -x - 0.5), (-2, 2), [-0.5, 1]),
    "a comparison with NaN": (lambda x: np.where(np.sqrt(x) >= 0, 1, x + 1), (-2, 2), [-1]),
    "a kink": (lambda x: x + 0.5 * abs(x), (-1, 2), [0]),
    "a root on a face": (lambda x: np.sin(x), (0, 4), [0, np.pi]),
    "roots on both faces": (lambda x: (x - 0.1) * (x - 0.7), (0.1, 0.7), [0.1, 0.7]),
    "a root just outside": (lambda x: x - 1.000000000001, (0, 1), []),
    "a root just inside": (lambda x: x - 0.999999999999, (0, 1), [0.999999999999]),
    "tiny roots": (lambda x: 1.7e-58 - x * x / (1 - x), (-1, 3), [-(1.7e-58**0.5), 1.7e-58**0.5]),
    "a huge box": (lambda x: x**3 - 8 * x, (-1e90, 1e90), [-(8**0.5), 0, 8**0.5]),
    "overflow": (lambda x: np.exp(x) - 1e300, (-1e4, 1e4), [np.log(1e300)]),
    "a constant": (lambda x: 1.0, (0, 1), []),
}  # fmt: skip


@pytest.mark.parametrize("name", SETTLED)
def test_traps_that_are_settled(name):
    function, bounds, roots = SETTLED[name]
    assert_proved(proved(function, [bounds]), roots, 1e-13)


@pytest.mark.parametrize(
    ("function", "bounds", "roots", "doubt"),
    [
        (lambda x: x * x - 2 * x + 1, [(0, 3)], [1], Doubt.SINGULAR),
        (lambda x: x - np.sin(x), [(-1, 2)], [0], Doubt.SINGULAR),
        (lambda x: [x @ x - 2, x.sum() - 2], [(-2, 2)] * 2, [1, 1], Doubt.SINGULAR),
        (lambda x: np.sqrt(x), [(-1, 1)], [0], Doubt.BREAK),
        (lambda x: np.sign(x - 0.25), [(0, 1)], [0.25], Doubt.BREAK),
        (lambda x: [x[0] ** x[1] + 8, x[1] - 3], [(-3, 1), (2, 4)], [-2, 3], Doubt.BREAK),
        (lambda x: [x**2 - 2, x**4 - 4], [(0, 2)], [2**0.5], Doubt.SURPLUS),
    ],
)
def test_traps_that_stay_undecided(function, bounds, roots, doubt):
    found = proved(function, bounds)
    assert_right(found, roots)
    assert set(found.doubts) == {doubt} and len(found.doubts) <= 2
    assert np.diff(found.undecided).min(1).max() < 1e-4


@pytest.mark.parametrize("function", [np.sin, lambda x: x - np.nextafter(np.pi, 4)])
def test_a_root_within_rounding_of_a_face_is_undecided(function):
    found = proved(function, [(1, np.pi)])
    assert found.doubts == [Doubt.FACE] and not found.certain.any()


def test_roots_on_faces_with_other_coordinates_irrational():
    found = proved(lambda x: x * [2 - x[0] ** 2 - x[1], 3 - x[1] ** 2], [(0, 2)] * 2)
    roots = [(0, 0), (2**0.5, 0), (0, 3**0.5), ((2 - 3**0.5) ** 0.5, 3**0.5)]
    assert_proved(found, roots)


def test_a_root_beside_a_face_is_not_put_on_it():
    found = proved(lambda x: [x[0] + 1e-40 * x[1], x[1] ** 2 - 2], [(0, 2)] * 2)
    assert not found.certain.any()


def test_more_equations_are_proved_only_where_they_vanish_exactly():
    assert_proved(
        proved(lambda x: [x @ x - 5, x.prod() - 2, x[1] - 2 * x[0]], [(0, 3)] * 2), [1, 2]
    )
    assert_proved(proved(lambda x: [x**2 - 2, x - 1.414], [(0, 2)]), [])


def test_a_root_on_a_periodic_seam_counts_once():
    found = proved(np.sin, [(-np.pi, np.pi), (0, 2 * np.pi)], periodic=(0, 1))
    assert_proved(found, [*itertools.product([-np.pi, 0], [0, np.pi])])
    assert_proved(proved(lambda x: x - 1 - 1e-13, [(0, 1)], periodic=(0,)), [])


def test_a_log_axis_is_cut_by_ratios():
    found = proved(lambda x: np.sin(np.log(x)) + x * 0.1 - x / 10.000001, [(1e-100, 0.5)], log=(0,))
    assert_proved(found, np.exp(-np.pi * np.arange(1, 74)), 9e-10)


def test_a_curve_ends_early_and_keeps_its_shape():
    work = begun(lambda x: [x @ x - 1, (x @ x - 1) * x[0]], [(-2, 2)] * 2)
    work.run(np.inf)
    found, angles = verdict(work), np.linspace(0, 7, 200)
    assert_right(found, np.c_[np.cos(angles), np.sin(angles)])
    assert work.count < 100_000 and set(found.doubts) == {Doubt.SINGULAR}
    assert np.diff(found.undecided).prod(1).sum() < 1


def test_work_can_stop_anywhere_and_go_on():
    whole = proved(lambda x: np.sin(5 * x) - 0.3 * x[::-1], [(-3, 3)] * 2)
    work = begun(lambda x: np.sin(5 * x) - 0.3 * x[::-1], [(-3, 3)] * 2)
    assert verdict(work).undecided.tolist() == [[[-3, 3]] * 2]
    while work.pending:
        work.run(work.count + 1)
        assert_right(verdict(work), whole.points)
    assert_proved(verdict(work), whole.points)


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(branching, "_MOST_PENDING", 2**14)
    monkeypatch.setattr(branching, "_TABLE", 2**16)
    monkeypatch.setattr(prover, "_FIRST_SURVEY", np.inf)
    work, peaks = begun(lambda x: x @ x - 1, [(-2, 2)] * 3), []
    tracemalloc.start()
    for most in 15_000, 45_000:
        work.run(most)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0] and sum(p[0].size for p in work.pending) < 2**15 + 2**12
    assert_right(verdict(work), np.eye(3))


def test_no_proof_without_subnormal_numbers(monkeypatch):
    assert intervals.keeps_subnormals()
    monkeypatch.setattr(intervals, "keeps_subnormals", lambda: False)
    with pytest.raises(Unfollowable, match="subnormal"):
        begun(np.sin, [(0, 1)])


@pytest.mark.parametrize(
    "name", ["valley", "sensors", "cyclic", "harmonics", "lagrange", "kuramoto", "bratu", "puma"]
)
def test_the_applied_suite(name, x64):
    problem = benchmarks_applied.problem(name)
    closed = jax.make_jaxpr(problem.residuals)(problem.optima[0])
    bounds = np.array(problem.bounds, float)
    formula = record_trusted(
        lambda x: jaxprs.run(closed.jaxpr, closed.consts, [x])[0], bounds, Graph()
    )
    work = RootsProver(formula.outputs, bounds, problem.periodic or ())
    work.run(200_000)
    found = verdict(work)
    distances = np.abs(found.points[:, None] - problem.optima).max(2)
    assert len(found.points) == problem.n_optima and distances.min(0).max() < 1e-6
    assert found.doubts == ([Doubt.SURPLUS] * 8 if name == "puma" else [])
