"""Profile intervals, against published values, exact answers and profiles on a grid."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import mmjax
from benchmarks_applied import intervals
from mmjax import Remark

T = np.linspace(0, 4, 25)
NOISE = np.random.default_rng(1).normal(size=len(T))


def fitted(fun, bounds, **options):
    return mmjax.least_squares(fun, bounds, prove=False, **options)


def line(p):
    return p[0] + p[1] * T - (1 + 2 * T + 0.3 * NOISE)


def decays(p):
    return (
        np.exp(-p[0] * T) + np.exp(-p[1] * T) - (np.exp(-0.5 * T) + np.exp(-3 * T) + 0.02 * NOISE)
    )


def on_a_grid(fun, low, high, threshold, count=1201):
    """The pieces of each of two parameters, from the sums of squares on a grid."""
    axes = np.linspace(low, high, count).T
    grid = np.stack(np.meshgrid(*axes, indexing="ij"))[..., None]
    good = (fun(grid) ** 2).sum(-1) <= threshold
    edges = (np.flatnonzero(np.diff(np.r_[0, good.any(1 - at), 0])) for at in (0, 1))
    return [np.r_[axis, np.inf][own].reshape(-1, 2) for axis, own in zip(axes, edges, strict=True)]


@pytest.mark.parametrize("options", [{}, {"prove": False}, {"log": ["K"]}])
def test_puromycin_as_r_has_it(options):
    fit = mmjax.least_squares(intervals.puromycin, {"V": (0, 1000), "K": (1e-4, 10)}, **options)
    profile = mmjax.profile(fit, intervals.puromycin)
    np.testing.assert_allclose(profile.intervals["V"], [[197.302, 229.290]], rtol=2e-4)
    np.testing.assert_allclose(profile.intervals[1], [[0.046925, 0.086160]], rtol=2e-4)
    np.testing.assert_allclose(profile.stderr, [6.947, 0.008281], rtol=1e-3)
    assert profile.success and not profile.remarks and profile.better is None
    assert repr(pickle.loads(pickle.dumps(profile))) == repr(profile)
    assert repr(profile).splitlines()[2].split()[:3] == ["V", "212.684", "6.95"]


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize(
    "options",
    [{}, {"sigma": 0.3}, {"sigma": 7.0, "absolute_sigma": False}, {"absolute_sigma": True}],
)
def test_a_line_has_the_textbook_intervals_and_band(level, options):
    design, times = np.c_[T**0, T], np.linspace(-1, 9, 5)
    best, (least,), *_ = np.linalg.lstsq(design, -line([0, 0]))
    known = options.get("absolute_sigma", "sigma" in options)
    variance = options.get("sigma", 1) ** 2 if known else least / (len(T) - 2)
    quantile = (stats.norm if known else stats.t(len(T) - 2)).ppf((1 + level) / 2)
    fit = fitted(line, [(-100, 100)] * 2, **options)
    for of, rows in (None, np.eye(2)), (lambda p: p[0] + p[1] * times, np.c_[times**0, times]):
        errors = np.sqrt(variance * np.diag(rows @ np.linalg.inv(design.T @ design) @ rows.T))
        profile = mmjax.profile(fit, line, level=level, of=of)
        widths = (profile.limits - (rows @ best)[:, None]) / (quantile * errors[:, None])
        np.testing.assert_allclose(widths, [[-1, 1]] * len(rows), rtol=1e-4)
        np.testing.assert_allclose(profile.stderr, errors, rtol=1e-5)


def test_relative_sigma_gives_the_errors_of_curve_fit():
    sigma, data = 0.1 + T, -line([0, 0])
    _, expected = optimize.curve_fit(lambda t, a, b: a + b * t, T, data, sigma=sigma)
    options = {"bounds": [(-9, 9)] * 2, "sigma": sigma, "absolute_sigma": False}
    np.testing.assert_allclose(fitted(line, **options).covariance[0], expected, rtol=1e-5)
    many = mmjax.least_squares(lambda p, y: p[0] + p[1] * T - y, over=data[None], **options)
    np.testing.assert_allclose(many[0].covariance[0], expected, rtol=1e-5)
    with pytest.raises(TypeError, match="absolute_sigma must be True or False"):
        fitted(line, [(-9, 9)] * 2, absolute_sigma="no")


def test_a_finished_checkpoint_gives_the_errors_that_are_asked_for(tmp_path):
    options = {"bounds": [(-9, 9)] * 2, "sigma": 3.0, "checkpoint": tmp_path / "fit.npz"}
    absolute, relative = (fitted(line, **options, absolute_sigma=each) for each in (True, False))
    factor = (absolute.fun / (len(T) - 2)) ** 0.5
    np.testing.assert_allclose(relative.stderr, factor * absolute.stderr, rtol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_poisson_likelihood_has_the_intervals_of_nested_minimisation(sign):
    def fun(p):
        return sign * intervals.poisson(p)

    best = (mmjax.minimize if sign > 0 else mmjax.maximize)(fun, intervals.PEAK, patience=2)
    profile = mmjax.profile(best, fun, level=0.9)
    for at, ends in enumerate(profile.limits):
        for end in ends:
            rest = optimize.minimize(
                lambda q, at=at, end=end: intervals.poisson(np.insert(q, at, end)),
                np.delete(best.x, at), method="Nelder-Mead", options={"fatol": 1e-9},
            )  # fmt: skip
            assert 2 * (rest.fun - sign * best.fun) == pytest.approx(stats.chi2(1).ppf(0.9), 1e-3)
    steps = np.diag(1e-2 * profile.stderr)
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * intervals.poisson(best.x + s * a + t * b) for s, t in corners) for b in steps]
        for a in steps
    ]
    np.testing.assert_allclose(np.diag(np.linalg.inv(hessian)) ** 0.5 * 2e-2, 1, rtol=2e-3)


@pytest.mark.parametrize("options", [{}, {"prove": False}])
def test_rates_that_can_swap_have_two_pieces(options):
    profile = mmjax.profile(mmjax.least_squares(decays, [(0, 6)] * 2, **options), decays)
    expected = on_a_grid(decays, [0, 0], [6, 6], profile.threshold)
    assert [len(pieces) for pieces in profile.intervals] == [2, 2]
    np.testing.assert_allclose(profile.intervals, expected, atol=0.006)
    assert profile.remarks == (Remark.SEVERAL_PIECES,)


@pytest.mark.parametrize("how", ["proved", "searched", "over"])
def test_a_worse_local_fit_gives_a_piece_too(how):
    def fun(p, shift=0.0):
        return (
            (p[0] ** 2 - 1) * 4 * T + p[1] + 0.02 * (p[0] - 1) * np.cos(3 * T) + 0.1 * NOISE + shift
        )

    options = {"proved": {}, "searched": {"prove": False}, "over": {"over": np.zeros(1)}}[how]
    fit = mmjax.least_squares(fun, [(-1.1, 1.1), (-0.3, 0.3)], **options)
    fit = fit[0] if how == "over" else fit
    profile = mmjax.profile(fit, fun, level=0.9999)
    expected = on_a_grid(fun, [-1.1, -0.3], [1.1, 0.3], profile.threshold, 1501)
    assert len(fit.optima) == 1 and len(expected[0]) == 2
    for own, pieces in zip(profile.intervals, expected, strict=True):
        np.testing.assert_allclose(own, pieces, atol=0.002)


@pytest.mark.parametrize("log", [None, [0, 1]])
def test_data_that_never_saturate_set_no_upper_limit(log):
    def fun(p):
        return p[0] * T / (p[1] + T) - (0.5 * T + 0.1 * NOISE)

    profile = mmjax.profile(fitted(fun, [(0.1, 1e6), (0.1, 1e4)], log=log), fun)
    low, high = profile.intervals[1][0]
    least = optimize.minimize_scalar(lambda v: (fun([v, low]) ** 2).sum()).fun
    assert high == np.inf and least == pytest.approx(profile.threshold, 3e-4)
    assert "no upper limit on x[1] within" in profile.message
    assert "range of x[1] might widen the upper limit of x[0]" in profile.message


def test_a_product_is_limited_though_its_factors_are_not():
    def fun(p):
        return p["a"] * p["b"] * T + 0 * p["idle"] - (2 * T + 0.1 * NOISE)

    fit = fitted(fun, {"a": (-50, 50), "b": (0, 50), "idle": (0, 1), "fixed": (3, 3)})
    profile = mmjax.profile(fit, fun)
    assert profile.intervals["idle"].tolist() == [[-np.inf, np.inf]]
    assert profile.intervals["fixed"].tolist() == [[3, 3]]
    assert (profile.limits[:2, 1] == np.inf).all() and Remark.UNDETERMINED in profile.remarks
    assert profile.stderr["a"] == np.inf and profile.stderr["fixed"] == 0
    product = mmjax.profile(fit, fun, of={"ab": lambda p: p["a"] * p["b"]})
    width = ((product.threshold - product.fun) / (T @ T)) ** 0.5
    centre = (2 * T + 0.1 * NOISE) @ T / (T @ T)
    np.testing.assert_allclose(product.intervals["ab"] - centre, [[-width, width]], rtol=1e-3)
    assert product.stderr["ab"] == pytest.approx(width / stats.t(22).ppf(0.975), 1e-2)


def test_a_quantity_that_turns_back_along_the_valley_is_followed_on():
    def fun(p):
        return np.concatenate([p[1] - p[0] ** 3 + 2 * p[0], (p[0] - 0.9) / 4.5], -1) * [30, 1]

    fit = fitted(lambda p: fun(p[:, None]), [(-12, 12), (-1200, 1200)], sigma=1)
    profile = mmjax.profile(fit, lambda p: fun(p[:, None]))
    ends = 0.9 + 4.5 * stats.norm.ppf([0.025, 0.975])
    np.testing.assert_allclose(profile.limits, [ends, ends**3 - 2 * ends], rtol=1e-3)
    assert [len(pieces) for pieces in profile.intervals] == [1, 1]


def test_an_end_is_that_of_the_valley_that_goes_farthest():
    times = np.linspace(0.1, 4, 9)
    random = np.random.default_rng([2, 3])
    data = np.sin(3 * times) + random.choice([0.1, 0.3, 0.7]) * random.normal(size=9)

    def fun(p):
        return (p[0] * np.sin(p[1] * times) - data) / 0.7

    profile = mmjax.profile(fitted(fun, [(-3, 3), (0, 12)], sigma=1), fun)
    expected = on_a_grid(fun, [-3, 0], [3, 12], profile.threshold)
    assert [len(pieces) for pieces in expected] == [2, 5]
    for own, pieces in zip(profile.intervals, expected, strict=True):
        np.testing.assert_allclose(own, pieces, atol=0.015)


def test_a_better_fit_is_reported_and_used():
    def fun(x):
        return 0.3 * (x**2 - 1) ** 2 + 0.4 * x

    worse = mmjax.minimize(fun, (0.2, 3), prove=False, max_evals=500)
    worse = mmjax.Result(**vars(worse) | {"bounds": np.array([[-3.0, 3.0]])})
    profile, best = mmjax.profile(worse, fun), np.roots([1.2, 0, -1.2, 0.4]).real.min()
    assert Remark.BETTER_FIT in profile.remarks and profile.better == pytest.approx(best, 1e-4)
    np.testing.assert_allclose(fun(profile.limits), fun(best) + 1.920729, rtol=1e-4)


def test_a_quantity_ends_where_its_range_or_the_domain_does():
    def fun(p):
        return np.array([p[0] - 0.5, np.sqrt(p[1]) - 1])

    with np.errstate(invalid="ignore"):
        fit = fitted(fun, [(-9, 9), (-5, 20)], sigma=1)
    profile = mmjax.profile(fit, fun, of=lambda p: [p[0] ** 2, p[1], 7])
    z = stats.norm.ppf(0.975)
    expected = [[0, (0.5 + z) ** 2], [0, (1 + z) ** 2], [7, 7]]
    np.testing.assert_allclose(profile.limits, expected, rtol=2e-4, atol=1e-5)
    assert profile.remarks == (Remark.ON_CONSTRAINT,)


def test_a_ratio_whose_divisor_may_be_zero_has_fiellers_two_pieces():
    times = np.arange(8.0)
    data, design = 1 + 0.02 * times + 0.2 * NOISE[:8], np.c_[times**0, times]

    def fun(p):
        return design @ p - data

    fit = fitted(fun, [(-10, 10)] * 2, sigma=0.2)
    form = np.outer(fit.x, fit.x) - stats.chi2(1).ppf(0.95) * 0.04 * np.linalg.inv(
        design.T @ design
    )
    low, high = np.sort(np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]]))
    profile = mmjax.profile(fit, fun, of=lambda p: -p[0] / p[1])
    np.testing.assert_allclose(profile.intervals[0], [[-np.inf, low], [high, np.inf]], rtol=1e-3)


def test_a_phase_goes_across_its_seam():
    def fun(p):
        return p[0] * np.sin(2 * T + p[1]) - (np.sin(2 * T + 3.1) + 0.3 * NOISE)

    wrapped = mmjax.profile(fitted(fun, [(0, 3), (-np.pi, np.pi)], periodic=[1]), fun)
    plain = mmjax.profile(fitted(fun, [(0, 3), (0, 6)]), fun)
    np.testing.assert_allclose(wrapped.limits % (2 * np.pi), plain.limits, rtol=1e-4)
    vague = fitted(fun, [(0, 3), (-np.pi, np.pi)], periodic=[1], sigma=9)
    assert mmjax.profile(vague, fun, of=1).intervals[0].tolist() == [[-np.inf, np.inf]]


def test_shares_that_sum_to_one_have_the_binomial_intervals():
    counts, whole = np.array([5, 20, 75]), optimize.LinearConstraint(np.ones(3), 1, 1)

    def fun(p):
        return -counts @ np.log(p)

    best = mmjax.minimize(fun, [(1e-9, 1)] * 3, constraints=whole, patience=2, prove=False)
    with pytest.raises(ValueError, match="give the same ones"):
        mmjax.profile(best, fun)
    profile, shares = mmjax.profile(best, fun, constraints=whole), counts[:, None] / 100
    ratios = shares * np.log(shares / profile.limits)
    ratios += (1 - shares) * np.log((1 - shares) / (1 - profile.limits))
    np.testing.assert_allclose(200 * ratios, stats.chi2(1).ppf(0.95), rtol=1e-3)
    np.testing.assert_allclose(profile.stderr**2, (shares * (1 - shares))[:, 0] / 100, rtol=1e-2)


def test_units_jax_args_and_arrays_of_parameters_change_nothing():
    units, expected = np.array([1e-19, 3e8]), mmjax.profile(fitted(line, [(-9, 9)] * 2), line)

    def fun(p, data):
        return 1e-12 * (p["w"][0] / units[0] + p["w"][1] / units[1] * jnp.asarray(T) - data)

    args = (-line([0, 0]),)
    fit = fitted(fun, {"w": (-9 * units, 9e3 * units)}, args=args)
    profile = mmjax.profile(fit, fun, args)
    np.testing.assert_allclose(
        profile.intervals["w"] / units[:, None, None], expected.intervals, 1e-5
    )
    slope = mmjax.profile(fit, fun, args, of=lambda p, data: jnp.asarray(p["w"][1]) / units[1])
    np.testing.assert_allclose(slope.intervals[0], expected.intervals[1], 1e-5)


def test_an_exact_fit_says_so():
    def fun(p):
        return p[0] * np.exp(-p[1] * T) - 2 * np.exp(-T)

    profile = mmjax.profile(fitted(fun, [(0, 9)] * 2), fun)
    np.testing.assert_allclose(profile.limits, [[2, 2], [1, 1]], rtol=1e-7)
    assert Remark.NO_ERRORS in profile.remarks


@pytest.mark.parametrize("stop", [1, 30, 90])
def test_the_budget_and_ctrl_c_leave_nan_and_no_false_end(stop):
    fit, calls = fitted(decays, [(0, 6)] * 2), []

    def fun(p):
        calls.append(p)
        return decays(p)

    def interrupted(p):
        if len(calls) > 2 * stop:
            raise KeyboardInterrupt
        return fun(p)

    spent = mmjax.profile(fit, fun, max_evals=stop)
    assert spent.nfev == len(calls) <= stop
    for profile in spent, mmjax.profile(fit, interrupted):
        assert not profile.success and np.isnan(profile.limits).any()
        assert Remark.UNCONVERGED in profile.remarks and "nan" in repr(profile)


def test_bad_input_names_its_cause():
    fit = fitted(line, [(-9, 9)] * 2)
    for cause, call in {
        "the args that made the result": lambda: mmjax.profile(fit, lambda p: 1.01 * line(p)),
        "level must lie between": lambda: mmjax.profile(fit, line, level=95),
        "takes one Result first": lambda: mmjax.profile(line, fit),
        "unknown name 'k'": lambda: mmjax.profile(fit, line, of="k"),
        "as a dict": lambda: mmjax.profile(fit, line, of=[0, np.sum]),
        "real numbers": lambda: mmjax.profile(fit, line, of=lambda p: 1j * p),
        "finite numbers": lambda: mmjax.profile(fit, line, of=lambda p: np.nan),
        "roots have no profile": lambda: mmjax.profile(mmjax.roots(np.sin, (1, 4)), np.sin),
        "discrete ones fixed": lambda: mmjax.profile(fitted(line, [range(3), (0, 4)]), line),
        "fit with sigma": lambda: mmjax.profile(fitted(np.sin, (1, 4)), np.sin),
    }.items():
        with pytest.raises((TypeError, ValueError), match=cause):
            call()


def test_each_profile_is_drawn_with_its_threshold():
    fit = fitted(decays, [(0.01, 6)] * 2, log=[1])
    profile = mmjax.profile(fit, decays)
    panels = mmjax.plot(profile)
    assert [(ax.get_xlabel(), ax.get_xscale()) for ax in panels] == [
        ("x[0]", "linear"),
        ("x[1]", "log"),
    ]
    for ax, pieces in zip(panels, profile.intervals, strict=True):
        *curves, threshold, _ = ax.lines
        assert threshold.get_ydata()[0] == profile.threshold
        for curve in curves:
            own = pieces[abs(pieces.mean(1) - curve.get_xdata().mean()).argmin()]
            np.testing.assert_allclose(np.interp(own, *curve.get_data()), profile.threshold, 1e-3)
    band = mmjax.plot(mmjax.profile(fit, decays, of=decays))
    assert len(band.collections) == 1
