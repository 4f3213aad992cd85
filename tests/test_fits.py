"""Standard errors, weights and robust losses, against SciPy and NIST."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize

import mmjax
from mmjax import Remark, Status

pytestmark = pytest.mark.usefixtures("search_alone")

T = np.linspace(0, 4, 20)
SIGMA = 0.02 + 0.02 * T
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + SIGMA * np.random.default_rng(0).normal(size=20)
BOX, START = [(0, 10), (0, 5), (-2, 2)], [2, 1, 0]
SPOILT = Y + 1.5 * np.isin(range(20), [3, 11])


def model(t, a, k, c, xp=np):
    return a * xp.exp(-k * t) + c


def residuals(p, y=Y, xp=np):
    return model(T, *p, xp) - y


def slopes(p, *_):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(20)]


def assert_as_scipy(result, best, covariance, within=1e-4):
    np.testing.assert_allclose(result.optima, [best], within)
    np.testing.assert_allclose(result.covariance, [covariance], 10 * within)
    np.testing.assert_allclose(result.stderr, [np.sqrt(np.diag(covariance))], 10 * within)


ways = pytest.mark.parametrize(("xp", "jac"), [(np, None), (np, slopes), (jnp, None)])
CORRELATED = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(T[:, None] - T)


@ways
@pytest.mark.parametrize("sigma", [None, SIGMA, CORRELATED], ids=["none", "each", "matrix"])
def test_errors_are_those_of_curve_fit(xp, jac, sigma):
    result = mmjax.least_squares(lambda p: residuals(p, Y, xp), BOX, sigma=sigma, jac=jac)
    theirs = optimize.curve_fit(model, T, Y, START, sigma, absolute_sigma=sigma is not None)
    assert_as_scipy(result, *theirs)


@pytest.mark.parametrize(
    ("loss", "xp", "jac"),
    [("soft_l1", np, None), ("huber", jnp, None), ("huber", np, slopes), ("cauchy", np, None),
     ("arctan", np, None)],
)  # fmt: skip
def test_losses_are_scipys(loss, xp, jac):
    options, tight = {"loss": loss, "f_scale": 0.2}, {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    result = mmjax.least_squares(lambda p: residuals(p, SPOILT, xp), BOX, jac=jac, **options)
    theirs = optimize.curve_fit(model, T, SPOILT, START, method="trf", **options, **tight)
    assert_as_scipy(result, *theirs)
    cost = optimize.least_squares(residuals, theirs[0], args=(SPOILT,), **options).cost
    assert result.fun == pytest.approx(2 * cost)


# From NIST's Statistical Reference Datasets, nonlinear regression: MGH10, by R. R. Meyer.
MEYER = np.array([34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147,
                  4427, 3820, 3307, 2872])  # fmt: skip


@pytest.mark.parametrize("log", [None, [0, 1]])
def test_errors_of_an_ill_conditioned_fit_are_nists(log):
    def meyer(b):
        return b[0] * np.exp(b[1] / (np.arange(50, 126, 5) + b[2])) - MEYER

    result = mmjax.least_squares(meyer, [(1e-3, 0.1), (3e3, 1e4), (200, 500)], log=log)
    np.testing.assert_allclose(result.x, [5.6096364710e-3, 6.1813463463e3, 3.4522363462e2], 1e-5)
    np.testing.assert_allclose(
        result.stderr[0], [1.5687892471e-4, 23.309021107, 0.78486103508], 1e-4
    )


@pytest.mark.parametrize(
    ("units", "origin", "dtype"),
    [([1e-12, 1e9, 1], 0, float), (1, [0, 2.46e6, 0], float), (1, "best", float), (1, 0, "f4")],
)
def test_units_offsets_and_rounding_do_not_spoil_the_errors(units, origin, dtype):
    best, covariance = optimize.curve_fit(model, T, Y, START, xtol=1e-14, ftol=1e-14)
    origin, units = -best if origin == "best" else np.array(origin), np.array(units)
    bounds = (np.transpose(BOX) * units + origin).T
    result = mmjax.least_squares(lambda p: residuals(((p - origin) / units).astype(dtype)), bounds)
    np.testing.assert_allclose(result.stderr[0] / units, np.sqrt(np.diag(covariance)), 3e-3)


@pytest.mark.parametrize("budget", [10, 45, 400, 3000])
def test_the_errors_evaluations_count_and_keep_to_the_box_and_budget(budget):
    seen, box = [], [(0, 10), (0, 5), (0.7, 2)]
    result = mmjax.least_squares(
        lambda p: seen.append(p) or residuals(p), box, max_evals=budget, patience=None, jit=False
    )
    assert len(seen) == result.nfev <= budget
    assert ((seen >= np.array(box)[:, 0]) & (seen <= np.array(box)[:, 1])).all()
    assert np.isfinite(result.stderr[0]).all() == (Remark.NO_ERRORS not in result.remarks)
    assert np.isfinite(result.stderr[0]).all() == (budget > 10)


def test_names_fixed_axes_and_bounds_in_print():
    bounds = {"a": (2.4, 2.4), "k": (0, 5), "c": (0.6, 2)}
    result = mmjax.least_squares(lambda p: residuals(p.values()), bounds)
    _, theirs = optimize.curve_fit(
        lambda t, k, c: model(t, 2.4, k, c), T, Y, [1, 1], bounds=([0, 0.6], [5, 2])
    )
    np.testing.assert_allclose(result.stderr[0], [0, *np.sqrt(np.diag(theirs))], 1e-3)
    assert Remark.ON_BOUND in result.remarks
    assert "On a bound, which the errors ignore: c." in result.message
    lines = [line.strip() for line in str(result).splitlines()]
    assert (
        "a = 2.4 (fixed)" in lines and f"k = {result.x[1]:.6g} ± {result.stderr[0, 1]:.3g}" in lines
    )


@pytest.mark.parametrize("xp", [np, jnp])
def test_parameters_that_the_data_leave_open_are_named(xp):
    def redundant(p):
        return model(T, p["a"] * p["b"], p["k"], p["c"], xp) - Y

    bounds = {"a": (1, 3), "b": (1, 2), "k": (0, 5), "c": (-2, 2), "unused": (0, 1)}
    result = mmjax.least_squares(redundant, bounds)
    known = np.sqrt(np.diag(optimize.curve_fit(model, T, Y, START)[1]))
    np.testing.assert_allclose(result.stderr[0], [np.inf, np.inf, *known[1:], np.inf], 1e-3)
    assert Remark.UNDETERMINED in result.remarks
    assert "do not determine a, b and unused." in result.message and "± inf" in str(result)


def test_an_equality_takes_a_degree_of_freedom_away():
    result = mmjax.least_squares(
        residuals, BOX, constraints=optimize.LinearConstraint([1, 0, 1], 3, 3)
    )
    (a, k), theirs = optimize.curve_fit(lambda t, a, k: model(t, a, k, 3 - a), T, Y, [2, 1])
    back = np.array([[1, 0], [0, 1], [-1, 0]])
    assert_as_scipy(result, [a, k, 3 - a], back @ theirs @ back.T)


def test_without_spare_residuals_only_sigma_gives_errors():
    bare = mmjax.least_squares(lambda x: 2 * x - 1, (0, 1))
    assert bare.stderr.tolist() == [np.inf] and "give sigma" in bare.message
    assert mmjax.least_squares(lambda x: 2 * x - 1, (0, 1), sigma=0.1).stderr == pytest.approx(0.05)
    assert mmjax.roots(lambda x: 2 * x - 1, (0, 1)).stderr is None


def test_a_complex_mean_has_an_error_in_each_part():
    data = Y + 1j * SPOILT
    result = mmjax.least_squares(lambda z: z - data, (-3 - 3j, 3 + 3j), sigma=0.1)
    np.testing.assert_allclose([result.x, *result.stderr], [data.mean(), (1 + 1j) * 0.1 / 20**0.5])


@pytest.mark.parametrize("jac", [None, slopes])
def test_masked_data_are_left_out(jac):
    kept = SPOILT == Y
    y, sigma = np.ma.masked_invalid(np.where(kept, Y, np.nan)), np.where(kept, SIGMA, 0)
    for weights in None, sigma:
        result = mmjax.least_squares(residuals, BOX, args=(y,), sigma=weights, jac=jac)
        given = () if weights is None else (SIGMA[kept], True)
        assert_as_scipy(result, *optimize.curve_fit(model, T[kept], Y[kept], START, *given))


def test_a_mask_that_marks_failures_gives_no_false_root():
    result = mmjax.roots(lambda x: np.ma.log(x), [(-3, 2)] * 2)
    np.testing.assert_allclose(result.optima, [[1, 1]])


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize("limits", [(), {"type": "ineq", "fun": sum}])
def test_residuals_that_are_never_finite_are_named_at_once(xp, limits):
    y = np.where(SPOILT == Y, Y, np.nan)
    result = mmjax.least_squares(lambda p: residuals(p, y, xp), BOX, constraints=limits)
    assert not result.success and result.nfev < 100 and result.stderr.shape == (0, 3)
    assert (result.status, result.remarks) == (Status.NEVER_FINITE, (Remark.NO_VALUE,))
    assert "Residuals 3, 11 were never finite" in result.message


def test_the_waterfall_shows_each_searchs_end():
    result = mmjax.least_squares(lambda p: np.sin(p * T) - np.sin(2 * T), (0, 12))
    heights = mmjax.plot(result, kind="waterfall").lines[0].get_ydata()
    pyplot.close("all")
    assert (np.diff(heights) >= 0).all() and (heights < 1e-9).sum() >= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": [1, 2]}, r"sigma has shape \(2,\), but there are 20"),
        ({"sigma": T}, "positive, but is 0.0 at residual 0"),
        ({"sigma": -np.eye(20)}, "positive definite"),
        ({"sigma": "wide"}, "sigma must be real"),
        ({"loss": "l1"}, "loss must be one of 'linear', 'soft_l1'"),
        ({"loss": "huber", "f_scale": 0}, "f_scale must be a positive number"),
    ],
)
def test_bad_weights_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mmjax.least_squares(residuals, BOX, **options)
