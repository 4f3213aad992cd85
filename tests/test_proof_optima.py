"""The proof as `minimize`, `maximize` and `least_squares` offer it."""

import functools
import logging
import math
import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmjax
from benchmarks_applied.textbook import FUNCTIONS, himmelblau
from mmjax import Remark, Status
from mmjax.proof.provers.minima import MinimaProver
from mmjax.proof.provers.objective import Objective

SQUARE = [(-6, 6)] * 2
SEEDS = int(os.environ.get("MMJAX_TEST_SEEDS", 1))
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def assert_right(result, optima, least, close=1e-7):
    """Each certain row is an optimum of its own, and each other one is in an undecided box."""
    rows = result.optima.reshape(-1, len(result.bounds))
    optima = np.reshape(optima, (-1, rows.shape[1]))
    same = np.abs(rows[result.certain, None] - optima).max(2) < close
    assert (same.sum(1) == 1).all() and (same.sum(0) <= 1).all(), result
    for optimum in optima[~same.any(0)]:
        gaps = np.abs(optimum.clip(*result.undecided.transpose(2, 0, 1)) - optimum)
        assert (gaps.max(1) < close).any(), result
    assert result.bound <= least or result.bound == pytest.approx(least, 1e-14, 1e-14)
    assert result.proved == (not len(result.undecided)) and result.certain.all() >= result.proved


def wells(random):
    """The least of some convex wells, round or pointed, whose centres may be beyond a face, or
    beyond the edge of the domain. Their depths are equal, or about tol apart, or far apart."""
    dim, count, tol = random.integers(1, 4), random.integers(1, 6), 1e-4
    centres, widths = (
        random.uniform(-1.2, 1.2, (count, dim)),
        10 ** random.uniform(-3, 0, (count, dim)),
    )
    powers, edge = random.choice([1, 2, 2, 4], count), random.choice([-1, random.uniform(-1, 0)])
    bottoms = centres.clip([edge] + [-1] * (dim - 1), 1)
    depths = random.choice([0, 0, 0.99 * tol, 1.01 * tol, 0.1], count) * (np.arange(count) > 0)
    widths = np.where(bottoms == centres, widths, 1)

    def well(k, x):
        return np.sum(abs((x - centres[k]) / widths[k]) ** powers[k])

    lifts = [depths[k] - well(k, bottoms[k]) for k in range(count)]

    def each(x):
        return [well(k, x) + lifts[k] for k in range(count)]

    def function(x):
        return min(each(x)) + 0 * np.sqrt(x[0] - edge)

    local = random.random() < 0.3
    own = np.array([np.argmin(each(bottoms[k])) == k for k in range(count)])
    options = {"local": True} if local else {"tol": tol}
    return function, dim, np.unique(bottoms[own & (local | (depths < tol))], axis=0), 0, options


def zeros(random):
    """A product of squared distances, on a rippled and rising scale."""
    dim, level = random.integers(1, 4), random.normal()
    centres, wave = random.uniform(-1, 1, (random.integers(1, 5), dim)), 5 * random.normal(size=dim)
    rising = random.choice([np.log1p, np.sqrt, np.arctan, np.positive])

    def function(x):
        return level + rising(((x - centres) ** 2).sum(1).prod() * (1.5 + np.sin(wave @ x)))

    return function, dim, centres, level, {"tol": 1e-6}


def nearest(random):
    """The points of some balls, spheres or planes that are nearest to a given one."""
    dim = random.integers(2, 4)
    centre, aim = random.uniform(-0.3, 0.3, (2, dim))
    radius, unit = random.uniform(0.1, 0.6), (aim - centre) / np.linalg.norm(aim - centre)
    low, high = [(0, 0), (0, np.inf), (-np.inf, 0)][random.integers(3)]
    if random.random() < 0.5:
        constraint = NonlinearConstraint(lambda x: np.sum((x - centre) ** 2) - radius**2, low, high)
    else:
        constraint = LinearConstraint(unit, *np.add((low, high), unit @ centre + radius))
    free = low <= np.linalg.norm(aim - centre) - radius <= high
    optimum = aim if free else centre + radius * unit
    least = np.sum((optimum - aim) ** 2)
    return lambda x: (x - aim) @ (x - aim), dim, optimum, least, {"constraints": constraint}


def waves(random):
    """A lattice of equal minima in a turned frame. Faces are lifted out of the contest by tol."""
    dim = random.integers(1, 3)
    frame, phases = 6 * np.eye(dim) + random.normal(size=(dim, dim)), random.uniform(0, 6, dim)
    turns = 2 * np.pi * (np.indices([9] * dim).reshape(dim, -1).T - 4)
    lattice = np.linalg.solve(frame, (turns - phases).T).T
    inside = np.abs(lattice).max(1) < 1
    if not inside.any() or np.abs(np.abs(lattice) - 1).min() < 1e-3:
        return waves(random)
    return lambda x: -np.cos(frame @ x + phases).sum(), dim, lattice[inside], -dim, {"tol": 1e-9}


@pytest.mark.seeds
@pytest.mark.parametrize("kind", [wells, zeros, nearest, waves])
def test_generated_problems(kind):
    """On twenty seeds, there are 1,200 of them."""
    proved = []
    for seed in [*range(15 * SEEDS), 87]:  # the last has two clusters of cells side by side
        function, dim, optima, least, options = kind(np.random.default_rng(seed))
        effort = 30_000 if seed % 5 else 300
        result = mmjax.minimize(function, [(-1, 1)] * dim, prove=effort, max_evals=100, **options)
        assert Remark.NO_PROOF not in result.remarks, (seed, result)
        assert_right(result, optima, least)
        proved += [result.proved] * (seed % 5 > 0)
    assert np.mean(proved) > 0.6


def needle(x, at, width=1e-7):
    return np.exp(-(((x - at) / width) ** 2))


TWIN = 0.3 + 1e-9
TRAPS = {
    "a needle": (lambda x: x * x - 2 * needle(x, 0.7), {}, [0.7]),
    "two needles on the flat": (lambda x: -needle(x, 0.2) - needle(x, 0.7), {}, [0.2, 0.7]),
    "twins": (lambda x: ((x - 0.3) * (x - TWIN)) ** 2, {}, [0.3, TWIN]),
    "twins at kinks": (lambda x: abs((x - 0.3) * (x - TWIN)), {}, [0.3, TWIN]),
    "inside tol": (lambda x: min(x * x, (x - 0.5) ** 2 + 0.999999e-3), {"tol": 1e-3}, [0, 0.5]),
    "outside tol": (lambda x: min(x * x, (x - 0.5) ** 2 + 1.000001e-3), {"tol": 1e-3}, [0]),
    "both faces": (lambda x: -x * x, {}, [-1, 1]),
    "a flat face": (lambda x: (x - 1) ** 2, {}, [1]),
    "just inside a face": (lambda x: (x - 0.999999999) ** 2, {}, [0.999999999]),
    "the edge of a domain": (lambda x: np.sqrt(x - 0.25) + x, {}, [0.25]),
    "an edge that is marked": (lambda x: x if x >= 0.25 else np.inf, {}, [0.25]),
    "a cusp": (lambda x: abs(x - 0.3) ** 0.5, {}, [0.3]),
    "a flat minimum": (lambda x: (x - 0.3) ** 6, {}, [0.3]),
    "a jump": (lambda x: x + 2 * (x < 0.25), {}, [0.25]),
    "a saddle as low as tol": (lambda x: x**4 - 1e-4 * x * x, {"tol": 1}, 5e-5**0.5 * np.r_[-1, 1]),
    "a ridge that is no minimum": (lambda x: -abs(x - 0.3), {"local": True}, [-1, 1]),
    "a seam": (lambda x: np.cos(np.pi * x), {"periodic": [0]}, [-1]),
    "a sloping seam": (lambda x: np.sin(np.pi * x), {"periodic": [0], "local": True}, [-0.5]),
}  # fmt: skip


@pytest.mark.parametrize("name", TRAPS)
def test_traps_that_are_settled(name):
    function, options, optima = TRAPS[name]
    result = mmjax.minimize(function, (-1, 1), prove=True, max_evals=300, **options)
    assert result.proved, result
    assert_right(result, optima, min(map(function, optima)), 1e-11)


@pytest.mark.parametrize(
    ("function", "optima", "least"),
    [
        (lambda x: max(x @ x - 1, 0), [(0, 0), (0.7, 0.7), (-1, 0)], 0),
        (lambda x: (x @ x - 1) ** 2, [(0, 1), (0.6, -0.8)], 0),
        (lambda x: x[0] ** 2, [(0, -6), (0, 3)], 0),
        (lambda x: np.sum(np.round(x) ** 2), [(0.5, -0.5), (0.1, 0)], 0),
        (lambda x: np.log(x @ x), [(0, 0)], -np.inf),
        (lambda x: 1 / (x[0] - 1) + x[1] ** 2, [(1, 0)], -np.inf),
    ],
)
def test_plateaus_curves_and_poles_are_undecided(function, optima, least):
    result = mmjax.minimize(function, SQUARE, prove=20_000, max_evals=600)
    assert not result.proved and not result.certain.any() and len(result.optima)
    assert Remark.PROOF_INCOMPLETE in result.remarks and result.bound == pytest.approx(least)
    assert_right(result, optima, least)


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"perm", "powell", "power_sum", "step"}))
def test_the_textbook(name):
    function, bounds, least, count = FUNCTIONS[name]
    result = mmjax.minimize(function, bounds, prove=True)
    assert result.proved and len(result.optima) == count and result.status is Status.PROVED
    assert result.fun == pytest.approx(least, 3e-6, 1e-12) == result.bound


def test_a_point_of_inflection_is_not_listed():
    result = mmjax.minimize(lambda x: x**3, (-1, 1), local=True, prove=True, max_evals=300)
    assert result.optima[result.certain].tolist() == [-1] and "may be no optimum" in result.message


def test_a_bare_call_stops_once_it_is_proved():
    result = mmjax.minimize(himmelblau, SQUARE)
    assert result.proved and result.saturated and result.success and result.nfev < 1000
    assert result.certain.tolist() == [True] * 4 and result.undecided.shape == (0, 2, 2)
    assert result.remarks[0] is Remark.PROVED and "exactly 4 optima" in result.message


def test_maxima_have_an_upper_bound():
    result = mmjax.maximize(lambda x: 3 - himmelblau(x) if x[0] > 0 else -np.inf, SQUARE)
    assert result.proved and len(result.optima) == 2 and 3 <= result.bound < 3 + 1e-12
    assert mmjax.maximize(himmelblau, SQUARE, max_evals=50).bound == np.inf


@pytest.mark.parametrize(
    "options", [{"max_evals": 3000}, {"method": "prospector"}, {"callback": len}, {"checkpoint": 0}]
)
def test_a_call_that_steers_the_search_spends_its_budget(options, tmp_path):
    options = {"checkpoint": tmp_path / "run.npz"} if "checkpoint" in options else options
    options = {"callback": lambda _: None} if "callback" in options else options
    result = mmjax.minimize(lambda x: (x * x - 1) ** 2, (-2, 2), **options)
    assert result.nfev == options.get("max_evals", 25_000) and not result.remarks
    assert result.bound == -np.inf and not result.proved and not result.certain.any()
    asked = mmjax.minimize(lambda x: (x * x - 1) ** 2, (-2, 2), prove=True, **options)
    assert asked.proved and asked.nfev == result.nfev


class Counting:
    calls = 0

    def __call__(self, x):
        self.calls += 1
        return x * x


def test_a_function_that_changes_something_gets_numbers_only(tmp_path, capsys, caplog):
    log, counter, tally, path = [], Counting(), np.zeros(1), tmp_path / "calls"

    def adding(x):
        tally[0] += 1
        return x * x

    def writing(x):
        with path.open("a") as file:
            file.write(f"{x}\n")
        return x * x

    caplog.set_level(logging.INFO)
    for function, count in [
        (lambda x: log.append(x) or x * x, lambda: len(np.array(log, float))),
        (counter, lambda: counter.calls),
        (adding, lambda: tally[0]),
        (writing, lambda: len(np.loadtxt(path))),
        (lambda x: print(x) or x * x, lambda: len([*map(float, capsys.readouterr().out.split())])),
        (lambda x: logging.info("%g", x) or x * x, lambda: len(caplog.records)),
    ]:
        result = mmjax.minimize(function, (-1, 2), patience=1)
        assert Remark.NO_PROOF in result.remarks and count() == result.nfev
    assert mmjax.minimize(counter, (-1, 2), prove=True).proved


def test_a_slow_function_gets_numbers_only(monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    result = mmjax.minimize(lambda x: x * x, (-1, 2), patience=1)
    assert not result.proved and "it is slow: try prove=True" in result.message


def test_an_unfinished_proof_gives_its_bound_and_its_best_point():
    function, bounds = FUNCTIONS["eggholder"].fun, [(-512, 512)] * 5
    search = mmjax.minimize(function, bounds, max_evals=300)
    result = mmjax.minimize(function, bounds, max_evals=300, prove=20_000)
    assert not result.proved and -5000 < result.bound < -3719.72484 < result.fun < search.fun
    assert Remark.PROOF_ADDED in result.remarks and result.fun == function(result.x)
    assert not result.saturated and "prove=" in result.message
    whole = mmjax.minimize(function, bounds, prove=True)
    assert whole.proved and whole.fun == pytest.approx(-3719.7248363, abs=1e-7)


def test_a_failed_short_try_keeps_the_rows_of_the_search():
    call = functools.partial(mmjax.minimize, lambda x: (x @ x - 1) ** 2, SQUARE, patience=1)
    result, search = call(), call(prove=False)
    np.testing.assert_array_equal(result.optima, search.optima)
    assert result.message.startswith(search.message) and result.nfev == search.nfev


def test_a_row_that_contradicts_a_proof_withdraws_it(monkeypatch):
    narrowed = Objective.narrowed

    def faulty(self, boxes, ceiling):
        boxes = narrowed(self, boxes, np.inf)
        return boxes[..., boxes[1, 0] > 0.5]

    monkeypatch.setattr(Objective, "narrowed", faulty)
    monkeypatch.setattr(MinimaProver, "learn", lambda *_: None)
    result = mmjax.minimize(lambda x: x * x, (-1, 1), prove=3000, max_evals=300)
    assert "contradicts" in result.message and result.bound == -np.inf and abs(result.x) < 1e-6


def test_constraints_of_every_kind():
    constraints = [
        {"type": "eq", "fun": lambda x, r: x[0] ** 2 + x[1] ** 2 - r, "args": (2,)},
        LinearConstraint([0, 0, 1], 0.5, 3),
    ]
    result = mmjax.minimize(
        lambda x: x[0] * x[1] + x[2] ** 2, [(-2, 2)] * 3, constraints=constraints, prove=True
    )
    assert result.proved
    assert_right(result, [(1, -1, 0.5), (-1, 1, 0.5)], -0.75, 1e-10)
    none = mmjax.minimize(himmelblau, SQUARE, constraints=NonlinearConstraint(himmelblau, -2, -1))
    assert none.proved and not none.success and none.bound == np.inf


def test_local_minima_on_faces_too():
    result = mmjax.minimize(lambda x: np.sum(x * np.sin(x)), [(0, 9)] * 2, local=True)
    inner = optimize.brentq(lambda x: np.sin(x) + x * np.cos(x), 4, 5.5, xtol=1e-14)
    assert result.proved and (np.diff(result.values) >= 0).all()
    each = 0, inner, 9
    assert_right(result, [(a, b) for a in each for b in each], result.fun, 1e-12)


T = np.linspace(0.2, 8, 12)
Y = np.exp(-0.3 * T) - np.exp(-1.5 * T) + 0.01 * np.random.default_rng(0).normal(size=12)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": np.linspace(0.01, 0.03, 12)},
        {"sigma": 1e-4 * (np.eye(12) + 0.2)},
        *({"loss": loss, "f_scale": 0.01} for loss in ("soft_l1", "huber", "cauchy", "arctan")),
        {"constraints": NonlinearConstraint(lambda p: p[0] * p[1], 0.5, np.inf)},
    ],
)
def test_fits(options):
    def residuals(p):
        return abs(np.exp(-p[0] * T) - np.exp(-p[1] * T)) - Y if not options else both(p) - Y

    def both(p):
        return (np.exp(-p[0] * T) - np.exp(-p[1] * T)) * (p[1] - p[0]) / 1.2

    call = functools.partial(mmjax.least_squares, residuals, [(0, 3)] * 2, **options)
    result, search = call(prove=True), call(prove=False)
    assert result.proved and len(result.optima) == len(search.optima) == 2
    assert result.bound == pytest.approx(search.fun, 1e-6) == result.fun
    np.testing.assert_allclose(np.sort(result.stderr, None), np.sort(search.stderr, None), 1e-3)


@pytest.mark.oldest
def test_jax_functions_named_axes_and_many_problems():
    def function(p, depth):
        return jnp.sum((jnp.log10(p["k"]) ** 2 - depth) ** 2) + p["fixed"]

    result = mmjax.minimize(function, {"k": (1e-5, 1e5), "fixed": (2, 2)}, args=4.0, log="k")
    assert result.proved and result.jit and sorted(result.params["k"]) == pytest.approx([0.01, 100])
    printing = mmjax.minimize(lambda x: jax.debug.print("") or jnp.cos(x), (0, 6), patience=1)
    assert not printing.proved and "change something" in printing.message
    many = mmjax.least_squares(
        lambda x, a: [x * x - a, 0.1 * x], (-3, 3), over=np.linspace(1, 4, 10), prove=True
    )
    assert many.proved.all() and (many.count == 2).all() and np.isfinite(many.stderr).all()
    assert not mmjax.minimize(lambda x, a: math.cos(x - a), (0, 6), over=[0, 1]).proved.any()


def test_an_entropy_is_proved_up_to_the_faces_where_it_has_no_value():
    def free_energy(x):  # of a regular solution, whose phases lie where log(x / (1 - x)) = 5x - 2.5
        return x * np.log(x) + (1 - x) * np.log(1 - x) + 2.5 * x * (1 - x)

    with np.errstate(all="ignore"):
        result = mmjax.minimize(free_energy, (0, 1))
    x = result.optima
    assert result.proved and len(x) == 2 and np.log(x / (1 - x)) == pytest.approx(5 * x - 2.5)
