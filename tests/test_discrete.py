"""Axes of whole numbers and of categories, against enumeration."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hard import CASES
from matplotlib import pyplot
from scipy.optimize import LinearConstraint, curve_fit

import mmjax
from mmjax import OneOf, Remark, Status

STIFFNESS = {"steel": 210e9, "brass": 100e9, "oak": 11e9}
BEAM = {"plies": range(2, 20, 3), "metal": OneOf(*STIFFNESS), "width": (0.01, 0.1)}


def beam(p):
    assert isinstance(p["plies"], int)
    return (
        (p["plies"] - 8) ** 2 + (STIFFNESS[p["metal"]] / 1e11 - 1) ** 2 + np.cos(200 * p["width"])
    )


def once(function):
    seen = set()

    def counted(x):
        key = tuple(x.values()) if isinstance(x, dict) else tuple(np.ravel(x))
        assert key not in seen
        seen.add(key)
        return function(x)

    return counted, seen


@pytest.mark.parametrize("seed", range(6))
def test_a_small_box_is_enumerated(seed):
    table = np.random.default_rng(seed).integers(0, 12, (7, 6, 3)).astype(float)
    function, seen = once(lambda n: table[n[0], n[1], "abc".index(n[2])])
    result = mmjax.minimize(function, [range(7), range(6), OneOf(*"abc")], local=bool(seed % 2))
    assert (
        result.status is Status.EXHAUSTED and result.saturated and result.nfev == len(seen) == 126
    )

    def is_local(start):
        level = [start]
        for i, j, k in level:
            for other in (
                (i - 1, j, k),
                (i + 1, j, k),
                (i, j - 1, k),
                (i, j + 1, k),
                (i, j, (k + 1) % 3),
                (i, j, (k + 2) % 3),
            ):
                if 0 <= other[0] < 7 and 0 <= other[1] < 6 and other not in level:
                    if table[other] < table[start]:
                        return False
                    level += [other] * bool(table[other] == table[start])
        return True

    wanted = filter(
        is_local if seed % 2 else lambda at: table[at] == table.min(), np.ndindex(7, 6, 3)
    )
    assert sorted(map(tuple, result.optima.tolist())) == list(wanted)


def test_far_basins_of_a_large_box():
    def function(n):
        assert n.dtype == int
        return (n[0] ** 2 - 250_000) ** 2 + np.abs(n[1:] - 3 * n[0]).sum()

    result = mmjax.minimize(function, [range(-2000, 2001)] * 3, patience=3, prove=False)
    assert sorted(result.optima.tolist()) == [[-500, -1500, -1500], [500, 1500, 1500]]
    assert result.optima.dtype == int


@pytest.mark.parametrize("prove", [False, True])
def test_mixed_axes(prove):
    function, seen = (beam, None) if prove else once(beam)
    result = mmjax.minimize(function, BEAM, max_evals=8000, prove=prove)
    assert result.proved == prove and (prove or result.nfev == len(seen))
    assert result.params["plies"].tolist() == [8] * 3 and set(result.params["metal"]) == {"brass"}
    assert np.sort(result.params["width"]) == pytest.approx(np.pi * np.array([1, 3, 5]) / 200)
    assert list(result.x[:2]) == [8, "brass"] and " 8      brass " in repr(result)
    assert pickle.loads(pickle.dumps(result)).params["metal"][0] == "brass"


def test_optima_that_differ_on_a_discrete_axis_are_distinct():
    def function(x):
        return abs(x[0] - 5000.5) + (x[1] - 1) ** 2

    for prove in False, True:
        result = mmjax.minimize(function, [range(10_000), (0, 3)], max_evals=10_000, prove=prove)
        assert sorted(result.optima[:, 0]) == [5000, 5001] and result.proved == prove
    local = mmjax.minimize(
        lambda x: np.cos(x[0]) + x[1] ** 2, [range(2, 12), (-1, 1)], local=True, max_evals=5000
    )
    assert sorted(local.optima[:, 0]) == [3, 9]


def test_integrality_as_in_scipy():
    def function(x):
        count, width = x
        assert type(count) is type(x[0]) is type(x[:1][0]) is int and x.dtype == float
        x *= 0.5
        return -np.sum(np.sin(x)) - [0, 0, 0, 1, 0][count] + 0 * width + 0 * x[0]

    result = mmjax.minimize(
        function, [(-0.5, 4.7), (0, 5)], integrality=[True, False], max_evals=2000
    )
    assert result.optima == pytest.approx(np.array([[3, np.pi]])) and result.bounds[0].tolist() == [
        0,
        4,
    ]


def test_bare_axes_and_the_users_own_objects():
    assert mmjax.maximize(lambda n: math.comb(9, n), range(9, -1, -1)).optima.tolist() == [4, 5]
    assert mmjax.minimize(lambda f: f(1.0), OneOf(math.exp, math.cos, math.sin)).x is math.cos
    shapes = OneOf([1, 2], [3], np.ones(4))
    assert (
        mmjax.minimize(lambda p: -len(p["shape"]), {"shape": shapes}).params["shape"][0]
        is shapes.choices[2]
    )


def test_a_fit_holds_its_discrete_parameters_fixed():
    t = np.linspace(0.1, 2, 20)
    y = 1.5 * t**3 + np.random.default_rng(0).normal(0, 0.05, 20)
    function, seen = once(lambda p: p["a"] * t ** p["n"] - y)
    fit = mmjax.least_squares(function, {"n": range(1, 7), "a": (0, 5)})
    best, covariance = curve_fit(lambda t, a: a * t**3, t, y)
    assert fit.optima == pytest.approx(np.array([[3, *best]])) and fit.nfev == len(seen)
    assert fit.stderr[0] == pytest.approx([0, covariance.item() ** 0.5], 1e-5)
    assert not {Remark.UNDETERMINED, Remark.CONTINUUM} & {*fit.remarks} and "n = 3\n" in repr(fit)
    function, seen = once(lambda n: n[0] * t ** n[1] - y)
    whole = mmjax.least_squares(function, [range(4), range(5)])
    assert whole.nfev == len(seen) == 20 and not whole.stderr.any()


@pytest.mark.parametrize("name", ["the gear train", "nvs03", "the pressure vessel"])
def test_proofs_cover_whole_numbers(name):
    solve, function, bounds, options, is_right = CASES[name]
    result = solve(function, bounds, prove=True, **options)
    assert result.proved and is_right(result)


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize(
    "fun",
    [
        lambda n: abs(np.round(n[0] / 2) - 3) + (n[1] - 5) ** 2,
        lambda n: np.ceil(100 / n[0]) * n[0] + abs(np.round(n[1] / 2) - 3),
        lambda n: (
            np.floor(n[0] * 0.1) + np.where(n[0] / 3 <= n[1] * 0.1 + 3, 5, 0) + abs(n[1] - 10)
        ),
    ],
)
def test_a_jump_at_whole_numbers_is_not_taken_for_rounding(fun, tol):
    points = np.array([*itertools.product(range(1, 40), range(20))])
    values = np.array([*map(fun, points)])
    result = mmjax.minimize(fun, [range(1, 40), range(20)], tol=tol, prove=True)
    assert (
        result.proved and sorted(result.optima.tolist()) == points[values == values.min()].tolist()
    )


def test_a_jump_beside_a_continuous_axis_gives_no_false_row():
    result = mmjax.minimize(
        lambda x: abs(np.round(x[0] / 2) - 3) + (x[1] - 0.3) ** 2, [range(12), (0, 1)], patience=3
    )
    np.testing.assert_allclose(result.optima, [[6, 0.3]], 1e-5)


@pytest.mark.parametrize("vectorized", [False, True])
def test_numpy_sees_the_values_of_categories_that_are_numbers(vectorized):
    ohms = [mmjax.OneOf(100, 220.0, 470, 1000)] * 2
    result = mmjax.minimize(lambda x: abs(np.sum(x, -1) - 690), ohms, vectorized=vectorized)
    assert result.fun == 0 and str(result.x) == "[220.0, 470]"
    assert mmjax.minimize(np.sum, ohms, x0=result.x, max_evals=1).optima.tolist() == [[1, 2]]
    assert not mmjax.minimize(np.sum, [mmjax.OneOf("a", "b"), range(3)]).success
    with pytest.raises(ValueError, match="no meaning for the categories"):
        mmjax.minimize(np.sum, ohms, constraints=LinearConstraint([1, 1], 600))


def test_the_errors_of_a_fit_repeat_no_point():
    springs = dict(zip("abcde", [2.4e5, 1.2e5, 8e4, 5e4, 3e4], strict=True))
    function, seen = once(lambda p: [springs[p["s"]] * p["n"] * p["x"] - 5000])
    box = {"s": mmjax.OneOf(*springs), "n": range(1, 4), "x": (0.02, 0.022)}
    fit = mmjax.least_squares(function, box, jit=False, max_evals=3000, seed=1)
    assert len(fit.optima) == 3 and fit.nfev == len(seen)


@pytest.mark.parametrize("seed", range(12))
def test_proofs_and_searches_against_enumeration(seed):
    random = np.random.default_rng(seed)
    square, line, weights = (
        random.integers(-3, 4, (3, 3)),
        random.integers(-9, 9, 3),
        random.integers(1, 4, 3),
    )
    bounds = [range(-4, 5), range(-6, 7, 2), range(3, 9)]
    limit = LinearConstraint(weights, 12 if seed % 2 else -np.inf, 12)
    points = np.array([n for n in itertools.product(*bounds) if limit.lb <= weights @ n <= 12])
    values = np.array([n @ square @ n + line @ n for n in points])
    for prove in False, True:
        result = mmjax.minimize(
            lambda n: n @ square @ n + line @ n, bounds, constraints=limit, prove=prove
        )
        assert sorted(result.optima.tolist()) == points[values == values.min()].tolist()
        assert result.proved == prove


@pytest.mark.parametrize("bounds", [BEAM, BEAM | {"width": range(3)}])
def test_ask_tell_and_checkpoints(bounds, tmp_path):
    options = {"max_evals": 1500, "x0": {"plies": 5, "metal": "brass", "width": bounds["width"][0]}}
    (function, seen), search = once(beam), mmjax.AskTell(bounds, **options)
    for turn in itertools.count():
        if search.done:
            break
        points = search.ask()
        if turn % 10 == 1:
            search.save(tmp_path / "asked.npz")
            search = mmjax.AskTell.load(tmp_path / "asked.npz")
        search.tell([*map(function, points)])
    whole = mmjax.minimize(beam, bounds, **options)
    assert np.array_equal(search.result().optima, whole.optima) and len(seen) == whole.nfev
    options |= {"checkpoint": tmp_path / "run.npz", "jit": False}
    function, seen = once(beam)
    mmjax.minimize(function, bounds, callback=lambda so_far: so_far.nfev > 20, **options)
    assert np.array_equal(mmjax.minimize(function, bounds, **options).optima, whole.optima)
    with pytest.raises(mmjax.CheckpointError, match="other discrete"):
        mmjax.minimize(beam, bounds | {"metal": OneOf("oak", "brass", "steel")}, **options)


def test_a_saved_search_asks_for_its_objects_again(tmp_path):
    bounds = [OneOf(math.sin, math.cos), (0, 1)]
    mmjax.AskTell(bounds).save(path := tmp_path / "run.npz")
    with pytest.raises(mmjax.CheckpointError, match="give bounds= again"):
        mmjax.AskTell.load(path)
    assert mmjax.AskTell.load(path, bounds=bounds).ask()[0][0] in (math.sin, math.cos)


def test_plots_name_the_categories():
    assert "brass" in [
        t.get_text() for t in mmjax.plot(mmjax.minimize(beam, BEAM, max_evals=2000)).texts
    ]
    flat = BEAM | {"plies": range(8, 9)}
    ax = mmjax.plot(mmjax.minimize(beam, flat, max_evals=500), beam, resolution=20)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(STIFFNESS)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mmjax.minimize(sum, [range(0)]), "is empty"),
        (lambda: OneOf(), "at least one"),
        (lambda: OneOf(["a", "b"]), r"OneOf\(\*choices\)"),
        (lambda: mmjax.minimize(sum, [(0.2, 0.8)], integrality=True), "no whole number"),
        (lambda: mmjax.minimize(sum, [(0, 1)] * 3, integrality=[1, 0]), "each of 3 axes"),
        (lambda: mmjax.minimize(sum, [range(1, 9)], log=[0]), "discrete"),
        (lambda: mmjax.minimize(sum, [range(9)], method="cde"), "needs the default method"),
        (lambda: mmjax.minimize(sum, [range(9)], jit=True), "leave out jit"),
        (
            lambda: mmjax.minimize(beam, BEAM, x0={"plies": 2, "metal": "tin", "width": 0.1}),
            "'tin' is not",
        ),
        (lambda: mmjax.roots(sum, [range(9)]), "no discrete axes"),
        (lambda: mmjax.run_minimize(sum, [range(3)], None, max_evals=9), "continuous"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()
