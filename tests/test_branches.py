"""Bifurcation diagrams, against published values, known answers and proved roots."""

import math
import os
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special

import mmjax
from benchmarks_applied.diagrams import MODELS, autocatalysis, bratu, buckling
from mmjax import Remark, Status

SEEDS = min(int(os.environ.get("MMJAX_TEST_SEEDS", 1)), 10)
PUBLISHED = MODELS | {"a small isola": autocatalysis(1 / 16 - 9e-7)}
either_way = pytest.mark.parametrize("prove", [None, False])


def assert_as_published(diagram, model):
    for wanted, found in zip(
        model[3:], (diagram.folds, diagram.hopfs, diagram.crossings), strict=True
    ):
        assert wanted is None or found[:, -1] == pytest.approx(wanted, 2e-5)
    for branch in diagram.branches:
        steps = np.diff(np.c_[branch.points, branch.parameter], axis=0)
        assert np.abs(steps / np.ptp([*model.bounds, model.parameter], axis=1)).max() < 0.25


@pytest.mark.seeds
@either_way
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_values(name, prove):
    for seed in range(SEEDS):
        diagram = mmjax.branches(*PUBLISHED[name][:3], seed=seed, prove=prove)
        assert_as_published(diagram, PUBLISHED[name])
        assert diagram.proved == (prove is None) and Remark.BRANCH_ENDS not in diagram.remarks
        closed = [branch.closed for branch in diagram.branches]
        assert closed == ([False, True] if name == "enzyme" or "isola" in name else [False])


def test_fields():
    diagram = mmjax.branches(*bratu(20)[:3], prove=False)
    assert len(diagram.branches) == 1 and diagram.folds[:, -1] == pytest.approx([3.5138], 2e-3)
    model = buckling(12)
    diagram = mmjax.branches(model.fun, model.bounds, (1, 100), prove=False)
    assert diagram.crossings[:, -1] == pytest.approx(model.crossings[:3], 1e-8)
    assert len(diagram.branches) == 4 and len(diagram.at(95)) == 7


def test_a_pole_sends_branches_out_of_the_box():
    diagram = mmjax.branches(lambda x, p: x - 0.01 / (p - 0.2), (-1, 1), (0, 0.9))
    ends = [each.parameter[[0, -1]] for each in diagram.branches]
    np.testing.assert_allclose(ends, [[0, 0.19], [0.21, 0.9]], 1e-9)


@either_way
def test_special_points_to_eight_digits(prove):
    def lorenz(v, rho):
        return [10 * (v[1] - v[0]), v[0] * (rho - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]

    diagram = mmjax.branches(lorenz, [(-20, 20), (-20, 20), (-5, 40)], (0.2, 30), prove=prove)
    side = (8 / 3 * (470 / 19 - 1)) ** 0.5
    wanted = [[-side, -side, 451 / 19, 470 / 19], [side, side, 451 / 19, 470 / 19]]
    np.testing.assert_allclose(diagram.hopfs, wanted, 1e-8)
    np.testing.assert_allclose(diagram.crossings, [[0, 0, 0, 1]], 1e-8, 1e-7)
    assert not len(diagram.folds) and len(diagram.branches) == 2
    for branch in diagram.branches:
        p, trivial = branch.parameter, abs(branch.points[:, 0]).max() < 1e-6
        clear = (abs(p - 1) > 1e-3) & (abs(p - 470 / 19) > 1e-3)
        assert (branch.stable == (p < (1 if trivial else 470 / 19)))[clear].all()
    fold = mmjax.branches(lambda x, p: p * np.exp(x) - x, (0, 5), (0.1, 1), prove=prove).folds
    np.testing.assert_allclose(fold, [[1, 1 / np.e]], 1e-8)


def generated(seed):
    """A few unknowns, with waves, products and squares for many folds and closed branches."""
    random = np.random.default_rng(seed)
    dim = 1 + seed % 3
    a, b, c = random.normal(size=(3, dim, dim + 1))
    phases, levels = random.uniform(0, 6, dim), 0.4 * random.normal(size=dim)

    def function(x, p):
        z = np.append(x, p)
        return np.sin(2.5 * a @ z + phases) + 0.5 * (b @ z) * (c @ z) + levels

    return function, [(-1, 1)] * dim, (-1, 1)


@pytest.mark.seeds
@pytest.mark.parametrize("prove", [True, False])
def test_generated_models_have_the_roots_that_are_proved(prove):
    for seed in range(6 if SEEDS == 1 else 20 * SEEDS):
        function, bounds, parameter = generated(seed)
        diagram = mmjax.branches(function, bounds, parameter, prove=prove)
        assert diagram.proved == prove and not len(diagram.crossings), seed
        for p in np.random.default_rng(seed).uniform(-1, 1, 3):
            roots = mmjax.roots(function, bounds, args=(p,), prove=True)
            wanted = roots.optima[np.lexsort(roots.optima.T[::-1])]
            assert roots.proved
            np.testing.assert_allclose(diagram.at(p), wanted, 0, 1e-9, err_msg=str(seed))


@either_way
@pytest.mark.parametrize(
    ("function", "count", "folds", "crossings"),
    [
        (lambda x, p: x * x + p * p - 0.25, 1, [-0.5, 0.5], []),
        (lambda x, p: x * (p - x), 2, [], [0]),
        (lambda x, p: x * (p - x * x), 2, [], [0]),
        (lambda x, p: x * (p - x * x) + 1e-7, 2, [3 * (5e-8) ** (2 / 3)], []),
        (lambda x, p: (x - p) * (x - p - 1e-3), 2, [], []),
        (lambda x, p: x**3 - 1e-4 * x - p, 1, 2 * (1e-4 / 3) ** 1.5 * np.r_[-1, 1], []),
        (lambda x, p: x * x + 1, 0, [], []),
    ],
)
def test_normal_forms(function, count, folds, crossings, prove):
    diagram = mmjax.branches(function, (-0.9, 0.8), (-0.7, 0.6), prove=prove)
    assert len(diagram.branches) == count and diagram.proved == (prove is None)
    assert diagram.folds[:, -1] == pytest.approx(folds, 1e-7)
    assert diagram.crossings[:, -1] == pytest.approx(crossings, abs=1e-8)


def test_the_proof_finds_what_no_start_leads_to():
    def function(x, p):
        return x - 2 * np.exp(-((x - 0.7) ** 2 + (p - 0.3) ** 2) / 1e-10)

    diagram = mmjax.branches(function, (-1, 1), (0, 1))
    assert diagram.proved and [branch.closed for branch in diagram.branches] == [False, True]
    assert len(diagram.at(0.3)) == 3


@either_way
def test_a_branch_may_lie_in_a_face(prove):
    def epidemic(v, contact):
        return [0.1 * (1 - v[0]) - contact * v[0] * v[1], v[1] * (contact * v[0] - 0.6)]

    diagram = mmjax.branches(epidemic, [(0, 1), (0, 1)], (0.1, 3), prove=prove)
    assert (
        len(diagram.branches) == 2
        and diagram.proved == (prove is None)
        and not diagram.remarks[:-1]
    )
    np.testing.assert_allclose(diagram.crossings, [[1, 0, 0.6]], 1e-8, 1e-8)


@either_way
def test_centres_and_neutral_saddles_are_no_hopf_points(prove):
    for function in lambda v, p: [v[1], p - v[0] ** 2], lambda v, p: [v[1] + p * v[0], 4 * v[0]]:
        diagram = mmjax.branches(function, [(-2, 2)] * 2, (-1, 1), prove=prove)
        assert not len(diagram.hopfs) and not any(each.stable.any() for each in diagram.branches)


@either_way
@pytest.mark.parametrize(
    ("function", "count", "end"),
    [
        (lambda x, p: abs(x - 0.1) - p + 0.2, 2, 0.2),
        (lambda x, p: x - np.sqrt(p - 0.2), 1, 0.2),
        (lambda x, p: x - p if p > 0.2 else np.nan, 1, 0.2),
        (lambda x, p: x - p + 0.5 * (p > 0.2), 2, 0.2),
    ],
)
def test_a_branch_ends_at_a_break_with_a_remark(function, count, end, prove):
    diagram = mmjax.branches(function, (-1, 1), (0, 0.9), prove=prove)
    assert Remark.BRANCH_ENDS in diagram.remarks and len(diagram.branches) == count
    assert all(abs(each.parameter[[0, -1]] - end).min() < 1e-5 for each in diagram.branches)
    assert not len(diagram.folds) + len(diagram.hopfs) + len(diagram.crossings)


def test_names_logs_args_and_a_parameter_of_many_decades():
    def rates(c, supply, scale):
        return (
            (c["dimer"] / scale) ** 3
            - 3 * (c["dimer"] / scale) ** 2
            + 2.5 * c["dimer"] / scale
            - supply / 1e-7
        )

    diagram = mmjax.branches(rates, {"dimer": (1e-15, 1)}, (1e-12, 1e3), args=1e-9, log="dimer")
    turns = 1 + np.array([1, -1]) / 6**0.5
    assert diagram.proved and diagram.folds[:, 0] == pytest.approx(1e-9 * turns, 1e-8)
    assert (diagram.branches[0].params["dimer"] == diagram.branches[0].points[:, 0]).all()
    assert "dimer" in repr(diagram) and "2 folds" in repr(diagram)
    ax = mmjax.plot(diagram)
    assert ax.get_xscale() == ax.get_yscale() == "log"
    assert [line.get_linestyle() for line in ax.lines] == ["--", "-", "--"]
    pyplot.close("all")


@pytest.mark.oldest
def test_jax_functions_and_black_boxes():
    by_jax = mmjax.branches(lambda x, p: p * jnp.exp(x) - x, (0, 5), (0.1, 1))
    assert by_jax.proved and by_jax.njev and by_jax.folds[0] == pytest.approx([1, 1 / math.e], 1e-8)
    bessel = mmjax.branches(lambda x, p: special.j0(x) - p, (1, 8), (-0.6, 0.6))
    assert Remark.NO_PROOF in bessel.remarks
    assert bessel.folds[:, 0] == pytest.approx(special.jn_zeros(1, 2), 1e-8)


@either_way
def test_the_modes_of_a_dispersion_relation(prove):
    diagram = mmjax.branches(
        lambda w, k: w * w + 0.2j * w - k * k, (-3 - 1j, 3 + 1j), (0.5, 2), prove=prove
    )
    assert diagram.at(1)[:, 0] == pytest.approx(0.99**0.5 * np.array([-1, 1]) - 0.1j, 1e-10)
    assert (
        len(diagram.branches) == 2 and not len(diagram.hopfs) and diagram.proved == (prove is None)
    )


def test_a_budget_and_ctrl_c_keep_what_is_traced():
    model, calls = MODELS["reactor"], []

    def counted(x, p, most):
        calls.append(1)
        if len(calls) == most:
            raise KeyboardInterrupt
        return model.fun(x, p)

    whole = mmjax.branches(counted, *model[1:3], args=0, jit=False)
    assert whole.nfev == len(calls)
    calls.clear()
    stopped = mmjax.branches(counted, *model[1:3], args=2500, jit=False)
    spent = mmjax.branches(*model[:3], max_evals=2500)
    assert (stopped.status, spent.status) == (Status.INTERRUPTED, Status.MAX_EVALS)
    assert stopped.branches and spent.branches and spent.nfev <= 2500 and not spent.proved
    np.testing.assert_allclose(pickle.loads(pickle.dumps(whole)).at(0.1), whole.at(0.1), 1e-4)


@pytest.mark.parametrize(
    ("function", "parameter", "words"),
    [
        (lambda v, p: [v[0] - p * v[1], p * v[1] - v[0]], (0, 1), "form a surface"),
        (lambda v, p: v[0] - p, (0, 1), "1 real equations for 2 real unknowns"),
        (lambda v, p: v, 1, r"a \(low, high\) pair"),
        (lambda v, p: v, (1, 0), "low below high"),
    ],
)
def test_bad_input(function, parameter, words):
    with pytest.raises(ValueError, match=words):
        mmjax.branches(function, [(0, 1)] * 2, parameter)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("a, top", [(0.1249, 3), (0.124, 20)])
def test_two_hopf_points_that_are_close_are_both_placed(a, top, seed):
    def selkov(x, b):
        return [-x[0] + a * x[1] + x[0] ** 2 * x[1], b - a * x[1] - x[0] ** 2 * x[1]]

    diagram = mmjax.branches(selkov, [(0, top + 2), (0, top + 7)], (0, top), seed=seed, prove=False)
    exact = np.sqrt((1 - 2 * a + np.array([-1, 1]) * np.sqrt(1 - 8 * a)) / 2)
    np.testing.assert_allclose(diagram.hopfs[:, -1], exact, 1e-6)


def test_a_short_branch_beside_the_domains_edge_is_found():
    with np.errstate(invalid="ignore"):
        modes = mmjax.branches(
            lambda u, v: u * np.tan(u) - np.sqrt(v * v - u * u), (0, 10), (0.1, 10)
        )
        assert len(modes.branches) == len(modes.at(9.9)) == 4


@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_bend_does_not_make_two_branches_of_one(seed):
    def carbon_dioxide(v, pressure):
        return 8.314 * 303.9 / (v - 4.267e-5) - 0.364 / v**2 - pressure

    diagram = mmjax.branches(carbon_dioxide, (4.3e-5, 0.1), (1e5, 2e7), seed=seed, prove=False)
    assert len(diagram.branches) == 1


def test_a_diagram_is_proved_where_an_equation_pins_an_axis():
    def duffing(x, force):
        return [x[1], force + x[0] - x[0] ** 3 - 0.1 * x[1]]

    diagram = mmjax.branches(duffing, [(-2, 2), (-1, 1)], (-1, 1))
    assert diagram.proved and diagram.folds[:, -1] == pytest.approx(np.r_[-2, 2] / 27**0.5)


def test_folds_that_differ_only_in_the_parameter_print_no_digits_of_rounding():
    diagram = mmjax.branches(lambda x, p: (x - 0.7) ** 2 + p**2 - 0.25, (-2, 2), (-1, 1))
    assert str(diagram).count(" 0.7]") == 2
