"""The proof as `roots` offers it."""

import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmjax
from mmjax import Remark
from mmjax.proof.provers.roots import RootsProver
from mmjax.solve.proving import roots as proving

SQUARE = [(-5, 5)] * 2
ROOT = 2**0.5


def squares(x):
    return x * x - 2


def tangent(x):
    return [x @ x - 2, x[0] + x[1] - 2]


def waves(x):
    return np.sin(9 * x) - 0.1 * np.roll(x, 1)


def rows(result):
    return sorted(
        np.round(result.optima, 9).tolist(), key=lambda row: np.ravel(row).view(float).tolist()
    )


def assert_same_search(a, b):
    for field in "optima", "values", "hits", "found_at", "success", "saturated":
        np.testing.assert_array_equal(getattr(a, field), getattr(b, field))


def test_a_quick_proof_ends_the_search():
    result, search = mmjax.roots(squares, SQUARE), mmjax.roots(squares, SQUARE, prove=False)
    assert result.proved and result.success and result.undecided.shape == (0, 2, 2)
    assert (
        "proved: exactly 4 roots in the box" in result.message
        and Remark.MAY_BE_MORE not in result.remarks
    )
    assert rows(result) == rows(search) and result.hits.any() and result.nfev < search.nfev / 2
    assert not search.proved and search.undecided.tolist() == [[[-5, 5]] * 2]
    assert Remark.PROVED in result.remarks and not search.remarks


def test_without_patience_the_budget_is_spent():
    result = mmjax.roots(squares, SQUARE, patience=None, max_evals=2000)
    assert result.proved and result.nfev > 1800


def test_none():
    result = mmjax.roots(lambda x: x @ x + 1, SQUARE)
    assert result.proved and "proved: none" in result.message and not result.success
    assert result.optima.shape == (0, 2)


def test_missed_roots_are_added():
    result = mmjax.roots(lambda x: 1 - 2 * np.exp(-(((x - 0.4) / 1e-7) ** 2)), (0, 1))
    needle = 0.4 + 1e-7 * math.log(2) ** 0.5 * np.array([-1, 1])
    np.testing.assert_allclose(np.sort(result.optima), needle, 1e-14)
    assert result.proved and result.success and result.hits.tolist() == [0, 0]
    assert Remark.PROOF_ADDED in result.remarks
    assert "added 2 roots" in result.message and Remark.NO_ROOT not in result.remarks


def test_close_roots_are_parted_and_a_near_miss_is_none():
    close = mmjax.roots(lambda x: (x - 0.3) * (x - 0.30000000001), (0, 1))
    np.testing.assert_allclose(np.sort(close.optima), [0.3, 0.30000000001], 1e-15)
    miss = mmjax.roots(lambda x: (x - 0.3) ** 2 + 1e-30, (0, 1))
    assert close.proved and miss.proved and not len(miss.optima)


@pytest.mark.parametrize(
    ("function", "bounds", "words"),
    [
        (tangent, SQUARE, r"Near [1, 1], there is likely a multiple root"),
        (np.sin, (4, 2 * np.pi), "on a face of the box or just outside"),
        (lambda x: [x**2 - 2, x**4 - 4], (0, 2), "more equations than unknowns"),
        (lambda x: [x**2 - 2, x - 1.41421356237309], (0, 2), "as they are written have no exact"),
        (lambda x: x @ x - 1, SQUARE, "fewer equations than unknowns"),
        (lambda x: special.j0(x), (0, 10), "j0 at line"),
        (lambda x: x + [1, -1][int(x > 0)], (-2, 2), "write np.where"),
        (lambda x: np.sin(x * np.arange(1, 3000)).sum() - 0.1, (0, 1e-3), "try prove=True"),
    ],
)
def test_a_failed_attempt_says_why_and_changes_nothing(function, bounds, words):
    result = mmjax.roots(function, bounds, max_evals=1500)
    search = mmjax.roots(function, bounds, max_evals=1500, prove=False)
    assert not result.proved and len(result.undecided) and len(search.optima)
    assert {*result.remarks} - {*search.remarks} in ({Remark.NO_PROOF}, {Remark.PROOF_INCOMPLETE})
    assert (
        result.message.startswith(search.message.partition(" As a steady")[0])
        and words in result.message
    )
    assert_same_search(result, search)


def assert_accounted_for(result, roots):
    known = np.concatenate([result.undecided[:, 0], np.stack([result.optima] * 2, -1)])
    for root in roots:
        assert np.abs(np.clip(root, *known.T) - root).min() < 1e-8, root


@pytest.mark.parametrize(("centre", "high"), [(1.5, 1e6), (1 + 3e-7, 2)])
def test_a_row_does_not_stand_for_another_root_nearby(centre, high):
    def equation(x):
        return (x - 1) ** 2 * (1 - 2 * np.exp(-(((x - centre) / 2e-8) ** 2)))

    result = mmjax.roots(equation, (0, high), x0=1, max_evals=100, prove=True)
    assert_accounted_for(result, [1, *centre + 2e-8 * math.log(2) ** 0.5 * np.array([-1, 1])])


def test_a_root_that_tol_drops_is_undecided():
    result = mmjax.roots(lambda x: 1e10 * squares(x), (0, 3), tol=1e-20, max_evals=300)
    assert not result.proved and not len(result.optima) and "beyond tol" in result.message
    assert_accounted_for(result, [ROOT])


@pytest.mark.parametrize(
    ("function", "root"),
    [
        (lambda x: special.erfc(x) - 1e-12, special.erfcinv(1e-12)),
        (lambda x: special.expit(-x) - 1e-12, -special.logit(1e-12)),
        (lambda x: np.interp(x, [0, 1, 2, 3], [1e12 + 0.3, 1.1, 0.7, 0.1]) - 0.45, 29 / 12),
    ],
)
def test_a_root_in_a_tail_has_all_its_digits(function, root):
    result = mmjax.roots(function, (0, 50), max_evals=5, prove=True)
    assert result.proved and result.optima == pytest.approx([root], rel=1e-14)


def test_a_proof_keeps_a_row_that_is_better_than_its_own():
    hilbert = 1 / (np.arange(1, 6) + np.arange(5)[:, None])  # Cramer's rule loses digits on it

    def equation(x):
        return np.linalg.solve(hilbert, np.full(5, x))[0] - 1

    result = mmjax.roots(equation, (0, 3), prove=True)
    assert result.proved and result.fun < 1e-24


@pytest.mark.parametrize("options", [{}, {"patience": None, "prove": True}])
def test_roots_are_found_where_the_search_saw_no_finite_value(options):
    with np.errstate(invalid="ignore"):
        result = mmjax.roots(lambda x: np.sqrt(1e-12 - (x - 0.4) ** 2) - 5e-7, (0, 1), **options)
    assert (
        result.proved
        and "exactly 2 roots" in result.message
        and Remark.NO_VALUE not in result.remarks
    )


def test_a_fault_in_the_prover_loses_nothing(monkeypatch):
    monkeypatch.setattr(RootsProver, "run", lambda *_: 1 / 0)
    result = mmjax.roots(squares, SQUARE)
    assert "ZeroDivisionError" in result.message and not result.proved
    assert_same_search(result, mmjax.roots(squares, SQUARE, prove=False))


def test_a_row_that_part_of_a_proof_excludes_is_dropped():
    def equation(x):
        return ((x - 0.3) ** 2 + 1e-30) * (x - 0.7) ** 2

    result = mmjax.roots(equation, (0, 1), prove=True)
    assert len(mmjax.roots(equation, (0, 1), prove=False).optima) == 2
    assert not result.proved and result.optima == pytest.approx([0.7])
    assert Remark.PROOF_REMOVED in result.remarks and not result.certain.any()


@pytest.mark.parametrize(
    "total", [LinearConstraint([1, 1, 2], 3, 3), NonlinearConstraint(lambda c: c @ [1, 1, 2], 3, 3)]
)
def test_a_conservation_law_takes_part(total):
    def rates(c):
        a, b, dimer = c
        first, second = 0.3 * a - 0.7 * b, 1.1 * b**2 - 0.2 * dimer
        return [-first, first - 2 * second, second]

    result = mmjax.roots(rates, [(0, 5)] * 3, constraints=total)
    b = max(np.roots([11, 1 + 7 / 3, -3]))
    assert result.proved and result.optima == pytest.approx(np.array([[7 / 3 * b, b, 5.5 * b * b]]))
    circle = mmjax.roots(lambda x: x @ x - 2, SQUARE, constraints=LinearConstraint([1, -1], 0, 0))
    assert circle.proved and rows(circle) == [[-1, -1], [1, 1]]


def test_the_effort_is_a_number_of_boxes():
    box, options = [(-3, 3)] * 3, {"max_evals": 300}
    short, long = (mmjax.roots(waves, box, prove=prove, **options) for prove in (1000, True))
    assert (
        not short.proved and "prove=" in short.message and Remark.PROOF_INCOMPLETE in short.remarks
    )
    assert long.proved and len(long.optima) == 17**3
    known = np.concatenate([short.undecided, np.stack([short.optima] * 2, -1)])
    for root in long.optima[::50]:
        assert (np.abs(root.clip(*known.transpose(2, 0, 1)) - root).max(1) < 1e-7).any()


def test_ctrl_c_keeps_what_is_settled(monkeypatch, capsys):
    examined, batches = RootsProver._examined, []

    def interrupted(self, *arguments):
        batches.append(1)
        if len(batches) == 4:
            raise KeyboardInterrupt
        return examined(self, *arguments)

    monkeypatch.setattr(RootsProver, "_examined", interrupted)
    options = {"max_evals": 600, "patience": None, "progress": True}
    result = mmjax.roots(lambda x: waves(x) - [0, 0.99], [(-9, 9)] * 2, prove=True, **options)
    assert not result.proved and Remark.PROOF_INTERRUPTED in result.remarks and len(result.optima)
    assert 0 < np.diff(result.undecided).prod(1).sum() < 18**2
    assert "boxes" in capsys.readouterr().err


def test_ctrl_c_after_the_boxes_keeps_the_search(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(proving, "verdict", interrupted)
    try:
        result = mmjax.roots(squares, SQUARE, max_evals=600, patience=None)
    except KeyboardInterrupt:
        pytest.fail("the search is lost")
    assert (
        not result.proved and Remark.PROOF_INTERRUPTED in result.remarks and len(result.optima) == 4
    )


@pytest.mark.parametrize("prove", ["yes", -1, 0.5, math.inf])
def test_a_bad_effort_is_refused(prove):
    with pytest.raises(ValueError, match="prove must be True, False, None or a number of boxes"):
        mmjax.roots(squares, SQUARE, prove=prove)


@pytest.mark.parametrize("options", [{"jit": False}, {"workers": map}])
def test_a_function_promised_numbers_gets_a_proof_only_if_asked(options):
    calls = []
    result = mmjax.roots(lambda x: calls.append(x.dtype) or squares(x), SQUARE, **options)
    assert not result.proved and calls == [float] * result.nfev
    assert mmjax.roots(squares, SQUARE, prove=True, **options).proved


def test_no_symbol_stays_in_a_log():
    log = []
    assert mmjax.roots(lambda x: log.append(x.copy()) or squares(x), SQUARE).proved
    assert np.array(log).dtype == float


@pytest.mark.oldest
@pytest.mark.parametrize("jit", [None, False])
def test_jax_functions(jit):
    def equations(x, level):
        return jnp.zeros(2).at[:].set(x**2) - level

    options = {"jit": jit, "prove": True, "max_evals": 300}
    result = mmjax.roots(equations, SQUARE, args=(np.array([2.0, 4]),), **options)
    assert result.proved and np.allclose(np.abs(result.optima), [ROOT, 2], 1e-14)


def test_jax_computes_constants_as_precisely_as_the_trace():
    result = mmjax.roots(lambda x: x - jax.lax.lgamma(3.3), (0, 2), max_evals=200)
    assert result.proved and result.x == pytest.approx(math.lgamma(3.3), rel=1e-14)


def test_named_log_fixed_and_periodic_axes():
    def equations(p, rate):
        return [np.log10(p["k"]) ** 2 - rate * math.sqrt(p["fixed"]), *np.sin(p["angles"])]

    bounds = {"fixed": (4, 4), "k": (1e-9, 1e9), "angles": ([-np.pi, 0], [np.pi, 2 * np.pi])}
    result = mmjax.roots(equations, bounds, args=(18,), log="k", periodic="angles")
    assert result.proved and len(result.optima) == 8 and result.undecided.shape == (0, 4, 2)
    assert (
        np.allclose(np.abs(np.log10(result.params["k"])), 6) and (result.params["fixed"] == 4).all()
    )


@pytest.mark.parametrize("given", [iter, lambda values: dict(enumerate(values)).values()])
def test_residuals_come_in_any_form_that_the_search_takes(given):
    assert mmjax.roots(lambda x: given(squares(x)), SQUARE).proved


def test_an_obstacle_is_never_placed_in_our_own_code():
    result = mmjax.roots(lambda x: np.ma.array([1.0]) - x, [(0, 3)], max_evals=50)
    assert (
        "test_proof_roots.py" in result.message and "since a MaskedArray at line" in result.message
    )


def test_a_proof_ends_the_searchs_doubts():
    result = mmjax.roots(lambda x: np.sin(np.log(-x)), (-1e3, -1e-3), log=[0], max_evals=400)
    assert result.proved and Remark.SINGULAR not in result.remarks


def test_vectorized():
    assert mmjax.roots(lambda x: x[:, ::-1] ** 2 - 2, SQUARE, vectorized=True).proved


def test_waters_three_volumes():
    result = mmjax.roots(
        lambda v: 8.314 * 373.15 / (v - 3.049e-5) - 0.5536 / v**2 - 1e5, (3.1e-5, 0.05)
    )
    np.testing.assert_allclose(np.sort(result.optima), [3.902e-5, 1.401e-4, 0.030875], 1e-3)
    assert result.proved


def test_complex_variables():
    corners = -2 - 2j, 2 + 2j
    result = mmjax.roots(lambda z: z**5 - 1, corners)
    assert result.proved and len(result.optima) == 5 and np.allclose(result.optima**5, 1)
    assert mmjax.roots(lambda z: np.exp(z) - 1 / z, corners, prove=True).proved
    both = mmjax.roots(lambda z: [z[0] ** 2 + 1, z[0] * z[1] - 1], [corners] * 2, prove=True)
    assert both.proved and sorted(both.optima[:, 1].imag.round(9)) == [-1, 1]
    double = mmjax.roots(lambda z: (z - 1j) ** 2, corners, max_evals=500, prove=True)
    np.testing.assert_allclose(double.undecided, [[[1j, 1j]]], atol=1e-6)


def test_constraints_choose_among_the_proved_roots():
    for constraint, count in [
        (NonlinearConstraint(lambda x: x[0], 0, np.inf), 2),
        (LinearConstraint([[1, -1]], 0, 0), 2),
        (LinearConstraint([[1, 1]], 0, np.inf), 3),
        (LinearConstraint([[1, 1]], 4, np.inf), 0),
    ]:
        result = mmjax.roots(squares, SQUARE, constraints=constraint)
        assert result.proved and len(result.optima) == count
        assert f"exactly 4 roots in the box, of which {count} are feasible" in result.message


@pytest.mark.parametrize(
    ("function", "bounds", "constraint", "feasible"),
    [
        (lambda x: (x - 1e-25) * (x - 0.5), (1e-30, 1), (lambda x: x, 1e-20, np.inf), 0.5),
        (squares, (-1e9, 1e9), (np.exp, 0, 2), -ROOT),
        (lambda x: np.sin(x + 0.3) - np.sin(0.3), (-1, 1), (lambda x: x, 1e-18, 1e-18), 0),
    ],
)
def test_feasibility_goes_by_the_root_and_not_by_the_box(function, bounds, constraint, feasible):
    options = {"constraints": NonlinearConstraint(*constraint), "max_evals": 100, "prove": True}
    with np.errstate(over="ignore"):
        result = mmjax.roots(function, bounds, **options)
    assert result.proved and result.optima == pytest.approx([feasible])


def test_a_resumed_search_stops_where_it_would_have(tmp_path):
    whole, options = mmjax.roots(squares, SQUARE), {"checkpoint": tmp_path / "search.npz"}
    calls = []

    def failing(x):
        calls.append(1)
        if len(calls) == 150:
            raise KeyboardInterrupt
        return squares(x)

    assert not mmjax.roots(failing, SQUARE, **options).proved
    for _ in range(2):
        assert_same_search(mmjax.roots(squares, SQUARE, **options), whole)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_undecided_boxes_are_drawn(dim):
    def drawn(result):
        return [a for a in mmjax.plot(result).get_children() if a.get_gid() == "undecided"]

    box = [(-2, 2)] * dim
    assert drawn(mmjax.roots(lambda x: (x - 1) ** 2, box, max_evals=200))
    assert not drawn(mmjax.roots(lambda x: x - 1, box, max_evals=200))
    assert not drawn(mmjax.roots(lambda x: x - 1, box, max_evals=200, prove=False))
    pyplot.close("all")


def test_numpy_functions_start_no_backend():
    code = """
import mmjax, numpy as np
from jax._src import xla_bridge
assert mmjax.roots(lambda x: np.cos(x) - x, (0, 1), prove=True).proved and not xla_bridge._backends
"""
    subprocess.run([sys.executable, "-c", code], check=True)
