"""No false row and no silent miss, on the inputs of `hard` and on generated ones."""

import os

import numpy as np
import pytest
from hard import CASES, solved
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds, curve_fit

import mmjax
from benchmarks_applied import generated
from mmjax import Remark, Status
from mmjax.algorithms.prospector.report import is_sampled_well
from mmjax.solve import uncertainty
from mmjax.statement import readers

SEEDS = min(int(os.environ.get("MMJAX_TEST_SEEDS", 1)), 10)
LONG = "layers", "a chain"  # they go on for a million evaluations after their last root
pytestmark = pytest.mark.usefixtures("search_alone")


@pytest.mark.seeds
@pytest.mark.parametrize("name", CASES)
def test_right_in_nine_seeds_of_ten_and_never_silently_wrong(name):
    short = {"max_evals": 150_000} if name in LONG and SEEDS == 1 else {}
    runs = (solved(name, seed, **short) for seed in range(SEEDS))
    wrong = [result for result, right in runs if not right]
    assert len(wrong) <= SEEDS // 10 and not any(result.saturated for result in wrong), wrong


@pytest.mark.seeds
def test_saturated_is_seldom_wrong():
    outcomes = [generated.outcome(number, 0.1) for number in range(10 * SEEDS)]
    assert not any(each.false for each in outcomes)
    assert np.mean([each.saturated and not each.complete for each in outcomes]) <= 0.02


@pytest.mark.parametrize(
    ("optima", "others", "enough"),
    [
        ([3, 2, 4, 3], [], True),
        ([30, 2], [], False),
        ([30, 14], [5, 3], True),
        ([15], [1] * 200, False),
        ([150], [1] * 200, True),
    ],
)
def test_uneven_basins_and_many_worse_ones_ask_for_more_starts(optima, others, enough):
    hits = np.array(optima + others)
    assert is_sampled_well(hits, np.arange(len(hits)) < len(optima)) == enough


@pytest.mark.parametrize(
    "function", [lambda x: abs(x - 0.3) ** 0.1, lambda x: np.log(1e-12 + (x - 0.3) ** 2)]
)
def test_a_sharp_minimum_is_no_pole(function):
    result = mmjax.minimize(function, (0, 1), max_evals=3000)
    assert result.optima == pytest.approx([0.3]) and Remark.UNBOUNDED not in result.remarks


def test_tiny_roots_of_a_function_that_does_not_cancel_are_kept():
    result = mmjax.roots(lambda x: np.sin(np.log(x)), (1e-12, 1e3), prove=False)
    assert np.sort(result.optima) == pytest.approx(np.exp(np.pi * np.arange(-8, 3)))


def test_zeros_that_are_only_rounding_get_a_remark_even_if_there_is_no_root():
    with np.errstate(all="ignore"):
        result = mmjax.roots(lambda x: (np.sin(x) - x) / x**3 + 1 / 6, (0, 5), prove=False)
    assert result.remarks == (Remark.NO_ROOT, Remark.CANCELS)


@pytest.mark.parametrize("seed", [2, 4, 5])
def test_a_cusp_that_is_met_again_on_a_finer_scale_is_no_second_optimum(seed):
    assert solved("cusps", seed)[1]


def test_local_minima_on_a_face_are_named():
    result = mmjax.minimize(
        lambda p: p["t"] * np.sin(p["t"]), {"t": (1, 9)}, local=True, patience=2
    )
    assert result.optima[1:, 0].tolist() == [1, 9] and Remark.ON_BOUND in result.remarks
    assert "On a bound of t, which may be all that holds them: rows 1, 2." in result.message


def test_noise_in_the_residuals_is_not_blamed_on_the_data():
    t, truth = np.arange(21.0), np.array([0.48, 0.93])

    def populations(p, **options):
        def rates(_, y):
            return y * [p[0] - 0.025 * y[1], 0.0275 * y[0] - p[1]]

        return solve_ivp(rates, (0, 20), [35, 3.9], t_eval=t, **options).y.ravel()

    data = populations(truth, rtol=1e-10) + np.random.default_rng(0).normal(0, 4, 42)
    _, covariance = curve_fit(lambda _, *p: populations(p, rtol=1e-10), t, data, truth, epsfcn=1e-8)
    options = {"x0": truth, "max_evals": 2000, "patience": 1}
    fit = mmjax.least_squares(lambda p: populations(p) - data, [(0.4, 0.6), (0.8, 1.1)], **options)
    assert Remark.UNDETERMINED not in fit.remarks
    right = np.allclose(fit.stderr[0], np.diag(covariance) ** 0.5, 0.2)
    assert right or Remark.NOISE in fit.remarks


@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1"}, {"jit": True}])
def test_a_fit_to_many_data_is_exact(options):
    t = np.random.default_rng(0).uniform(0, 5, 30_001)
    y = 2 / (1 + 0.7 * t) + np.random.default_rng(1).normal(0, 1e-3, len(t))
    fit = mmjax.least_squares(lambda p: p[0] / (1 + p[1] * t) - y, [(0, 10)] * 2, **options)
    best, covariance = curve_fit(lambda t, a, b: a / (1 + b * t), t, y, [2, 0.7])
    assert len(fit.optima) == 1 and fit.saturated
    np.testing.assert_allclose(fit.stderr[0], np.diag(covariance) ** 0.5, 1e-4)
    assert (abs(fit.x - best) < 1e-2 * fit.stderr[0]).all()
    y[17] = np.nan
    assert "Residual 17" in mmjax.least_squares(lambda p: p[0] - y, [(0, 10)] * 2).message


def test_too_many_residuals_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(readers, "MOST_RESIDUALS", 1000)
    with pytest.raises(ValueError, match="1,001 numbers, and the limit is 1,000"):
        mmjax.least_squares(lambda x: x - np.arange(1001), (0, 1))


def test_bounds_that_may_be_lows_and_highs_get_a_remark():
    def remarks(bounds):
        return mmjax.least_squares(lambda p: p - 1, bounds, max_evals=50).remarks

    assert Remark.BOUNDS_AS_PAIRS in remarks(([0, 0.1], [5, 10]))
    for clear in ([0, 5], [0, 10]), [(0, 1), (5, 10)], Bounds([0, 0.1], [5, 10]):
        assert Remark.BOUNDS_AS_PAIRS not in remarks(clear)


def test_a_sigma_of_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"sigma has shape \(3, 2\).* of shape \(2, 3\)"):
        mmjax.least_squares(lambda x: x - np.ones((2, 3)), (0, 2), sigma=np.ones((3, 2)))


def test_ctrl_c_at_the_first_call_or_during_the_errors_is_said(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    first = mmjax.roots(interrupted, (0, 1))
    assert first.status is Status.INTERRUPTED and not len(first.optima) and not first.success
    monkeypatch.setattr(uncertainty.Estimator, "errors", interrupted)
    fit = mmjax.least_squares(lambda x: [x - 1, x], (0, 2))
    assert fit.status is Status.INTERRUPTED and not fit.success and fit.x == pytest.approx(0.5)
    assert Remark.NO_ERRORS in fit.remarks
