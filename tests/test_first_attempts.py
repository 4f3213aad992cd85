"""What people type first: bare pairs, complex numbers, SciPy's forms, and functions that raise."""

import cmath
import math

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize

import mmjax
from mmjax import Remark

pytestmark = pytest.mark.usefixtures("search_alone")

SQUARE, RECTANGLE = [(-2, 2)] * 2, (-2 - 2j, 2 + 2j)


def assert_same_set(found, known, within=1e-7):
    gaps = np.abs(np.reshape(found, (len(found), 1, -1)) - np.reshape(known, (len(known), -1)))
    assert len(found) == len(known) and (gaps.max(2).min(0) < within).all(), found


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "options", [{}, {"fun": jnp.cos}, {"fun": np.cos, "vectorized": True}, {"x0": [1, 8]},
                {"jac": lambda x: -math.sin(x)}, {"bounds": np.array([0, 10])}],
)  # fmt: skip
def test_a_bare_pair_gives_numbers(options):
    result = mmjax.roots(**{"fun": math.cos, "bounds": (0, 10)} | options)
    np.testing.assert_allclose(np.sort(result.optima), np.pi * np.array([0.5, 1.5, 2.5]))
    assert isinstance(result.x, float) and "4.71239" in str(result)
    marks = mmjax.plot(result, math.cos).collections[-1].get_offsets()
    np.testing.assert_array_equal(marks[:, 0], result.optima)


def test_a_bare_pair_with_nothing_found_and_in_a_callback():
    seen = []
    result = mmjax.roots(math.exp, (0, 1), max_evals=300, callback=seen.append)
    assert result.optima.shape == seen[0].optima.shape == (0,) and math.isnan(result.x)


@pytest.mark.parametrize(
    "options", [{}, {"jit": True}, {"jac": lambda z: 12 * z**11}, {"bounds": (-2 + 2j, 2 - 2j)}]
)
def test_all_twelve_roots_come_from_a_rectangle(options):
    result = mmjax.roots(lambda z: z**12 - (1 + 1j), **{"bounds": RECTANGLE} | options)
    assert_same_set(result.optima, np.roots([1, *[0] * 11, -1 - 1j]))
    assert isinstance(result.x, complex) and f"{result.x:.6g}" in str(result)
    ax = mmjax.plot(result, lambda z: z**12 - (1 + 1j), resolution=20)
    np.testing.assert_array_equal(ax.collections[-1].get_offsets() @ [1, 1j], result.optima)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Re x", "Im x")


def test_several_complex_unknowns_by_place_and_by_name():
    listed = mmjax.roots(lambda z: [z[0] * z[1] - 2, z[0] + z[1] - 2], [RECTANGLE] * 2)
    assert_same_set(listed.optima, [[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]])
    assert len(mmjax.plot(listed).collections) == 2

    def residuals(p):
        return [p["z"] ** 2 + math.sqrt(p["r"]), p["r"] - 0.0625]

    named = mmjax.roots(
        residuals, {"z": RECTANGLE, "r": (1e-3, 1)}, log=["r"], x0={"z": 1j, "r": 1}
    )
    assert_same_set(named.params["z"], [0.5j, -0.5j])
    assert named.params["r"].dtype == float


def test_complex_residuals_of_real_unknowns_count_as_two():
    result = mmjax.roots(lambda x: x[0] * cmath.exp(1j * x[1]) - 1j, SQUARE)
    assert_same_set(result.optima, [[1, np.pi / 2], [-1, -np.pi / 2]])
    sometimes = mmjax.roots(lambda x: np.emath.sqrt(x) - 1, (-1, 4))
    assert_same_set(sometimes.optima, [1])


@pytest.mark.parametrize(
    ("bounds", "x0", "best"),
    [((-2, 2), 0.1, 0.5), (RECTANGLE, 1j, 0.5), ({"z": RECTANGLE}, None, 0.5)],
)
def test_ask_tell_and_its_files_follow_the_bounds(bounds, x0, best, tmp_path):
    search = mmjax.AskTell(bounds, max_evals=400, x0=x0)
    search.save(tmp_path / "s")
    search = mmjax.AskTell.load(tmp_path / "s")
    while not search.done:
        points = [x["z"] if isinstance(x, dict) else x for x in search.ask()]
        assert isinstance(points[0], float if x0 == 0.1 else complex)
        search.tell([abs(x - best) ** 2 for x in points])
    assert_same_set(search.result().optima, [best], 1e-4)


def test_a_checkpoint_knows_a_rectangle_from_a_square(tmp_path):
    options = {"max_evals": 50, "checkpoint": tmp_path / "c", "jit": False}
    first = mmjax.minimize(abs, RECTANGLE, **options)
    assert mmjax.minimize(abs, RECTANGLE, **options).x == first.x
    with pytest.raises(mmjax.CheckpointError, match="other bounds"):
        mmjax.minimize(np.linalg.norm, SQUARE, **options)


def test_scipys_dicts_mean_what_they_mean_to_scipy():
    limits = [
        {"type": "eq", "fun": lambda x, r: x @ x - r, "args": (2,), "jac": lambda x, r: 2 * x},
        {"type": "ineq", "fun": lambda x: x[0] + 0.5},
    ]
    theirs = optimize.minimize(np.sum, [0, -1], constraints=limits, tol=1e-12)
    ours = mmjax.minimize(np.sum, SQUARE, constraints=limits, max_evals=4000)
    np.testing.assert_allclose(ours.optima, [theirs.x], atol=1e-6)


def test_hints_that_do_nothing_here_are_remarked_on():
    limit = optimize.NonlinearConstraint(sum, 0, 1, hess=np.outer)
    result = mmjax.least_squares(abs, SQUARE, constraints=limit, f_scale=2, max_evals=50)
    assert Remark.UNUSED_OPTION in result.remarks
    assert "f_scale has no effect" in result.message and "hess is not used" in result.message


def test_scalar_bounds_take_the_length_of_x0():
    result = mmjax.minimize(lambda x: x @ x, optimize.Bounds(0, 1), x0=[0.3, 0.6], max_evals=300)
    assert result.bounds.tolist() == [[0, 1], [0, 1]] and result.x.shape == (2,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": optimize.LinearConstraint([1, 1], 0, 1, keep_feasible=True)},
         "keep_feasible"),
        ({"constraints": optimize.NonlinearConstraint(sum, 0, 1, keep_feasible=[True])},
         "keep_feasible"),
        ({"constraints": {"type": "ge", "fun": sum}}, '"eq" or "ineq"'),
        ({"constraints": {"type": "eq", "fun": sum, "lb": 1}}, "unknown key 'lb'"),
        ({"constraints": {"type": "eq"}}, 'a function as its "fun"'),
        ({"bounds": RECTANGLE, "periodic": [0]}, "periodic has no meaning for the complex"),
        ({"bounds": RECTANGLE, "jac": abs}, "jac needs complex residuals"),
        ({"bounds": RECTANGLE, "x0": 3j}, "outside the box: guess 0 has Im x = 3"),
        ({"bounds": [RECTANGLE, (1, 0)]}, r"bounds\[1\].*reversed"),
        ({"bounds": (1, 0)}, "reversed"),
        ({"x0": np.array([1j, 0])}, "x0 must be a point of the box"),
        ({"sigma": 1}, "sigma"),
    ],
)  # fmt: skip
def test_what_has_no_meaning_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mmjax.minimize(pytest.fail, **{"bounds": SQUARE} | options)


@pytest.mark.parametrize(
    ("fun", "bounds", "kind", "cure"),
    [
        (lambda x: math.exp(x**2), [(0, 1)], TypeError, r"use x\[0\], or .* a bare pair"),
        (lambda x: math.sqrt(x[0] + 1.5), SQUARE, ValueError, "return NaN"),
        (lambda x: x[0], (0, 1), IndexError, "x is one number"),
        (lambda x, y: x * y, SQUARE, TypeError, r"fun\(\*x\)"),
        (lambda p: p["b"], {"a": (0, 1)}, KeyError, "names of the bounds: a"),
        (lambda z: math.floor(complex(z)), RECTANGLE, TypeError, "use cmath"),
        (lambda x: next(iter(())), SQUARE, StopIteration, "return NaN"),
    ],
)
def test_an_exception_keeps_its_type_and_gains_a_cure(fun, bounds, kind, cure):
    with pytest.raises(kind, match=cure) as caught:
        mmjax.minimize(fun, bounds)
    assert caught.type is kind and len(caught.value.__notes__) == 1


@pytest.mark.parametrize("options", [{}, {"jit": False}])
def test_the_note_has_the_very_point(options):
    def fun(x):
        seen.append(x.tolist())
        x[:] = 9
        return math.sqrt(seen[-1][0] + 1.5)

    seen = []
    with pytest.raises(ValueError) as caught:
        mmjax.minimize(fun, SQUARE, **options)
    assert f"at x = {seen[-1]}" in caught.value.__notes__[0]


def test_a_function_with_values_on_a_sliver_of_the_box():
    with np.errstate(invalid="ignore"):
        result = mmjax.roots(lambda x: (x - 9.9) ** 0.5 - 0.1, (0, 10))
    assert_same_set(result.optima, [9.91])


def test_a_small_root_is_not_printed_as_zero():
    fields = {"nfev": 1, "success": True, "message": "", "method": "", "jit": False}
    optima, bounds = np.array([[7.5666e-12, -1.3e-29]]), np.array([(0, 0.1), (-1, 3)])
    text = str(
        mmjax.Result(optima=optima, values=np.zeros(1), bounds=bounds, kind="roots", **fields)
    )
    assert text.partition("[")[2].strip("]").split() == ["7.5666e-12", "-1.3e-29"]
