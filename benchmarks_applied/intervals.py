"""Profile intervals beside those of lmfit and iminuit, and how often they cover the truth."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import mmjax
from mmjax.bench.reports.tables import Table
from mmjax.core.shapes import Float

_DOSES = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2)
_RATES = np.array([76, 47, 97, 107, 123, 139, 159, 152, 191, 201, 207, 200])
_BINS, _TIMES = np.linspace(0, 10, 40), np.linspace(0.5, 12, 24)
PEAK = [(0.1, 100), (2, 8), (0.1, 3), (0.01, 20)]
_CHAIN = np.array([1.2, 0.5, 0.3, 0.15, 2.0, 0.4])
Vector = Float[np.ndarray, " n"]


def puromycin(p: Any, rates: Vector = _RATES) -> Vector:
    """Treated cells, from Bates and Watts, "Nonlinear regression analysis and its applications"."""
    return p["V"] * _DOSES / (p["K"] + _DOSES) - rates


def _peak(p: Any) -> Vector:
    return p[0] * np.exp(-0.5 * ((_BINS - p[1]) / p[2]) ** 2) + p[3]


_COUNTS = np.random.default_rng(0).poisson(_peak([9, 5, 0.7, 1.5]))


def poisson(p: Any) -> float:
    """The negative log-likelihood of a peak on a background, with few counts."""
    return np.sum(_peak(p) - _COUNTS * np.log(_peak(p)))


def _reactions(p: Vector) -> Vector:
    """A goes to B, which goes back, or on to C by an enzyme; C decays."""
    from scipy.integrate import odeint

    def change(y: Vector, t: float) -> list[float]:
        first, second = p[0] * y[0] - p[2] * y[1], p[1] * y[1] / (p[5] + y[1])
        return [-first, first - second, second - p[3] * y[2]]

    return odeint(change, [p[4], 0, 0], np.r_[0, _TIMES], rtol=1e-10, atol=1e-12)[1:].ravel()


def _row(name: str, ours: mmjax.Profile, theirs: np.ndarray, calls: int) -> list[str]:
    gap = abs(ours.limits - theirs) / abs(theirs - np.asarray(ours.values)[:, None])
    return [name, f"{ours.nfev:,}", f"{calls:,}", f"{gap.max():.1e}"]


def _beside_minos() -> list[str]:
    from iminuit import Minuit

    ours = mmjax.profile(mmjax.minimize(poisson, PEAK, prove=False, patience=5), poisson)
    minuit = Minuit(poisson, ours.x)
    minuit.errordef, minuit.limits, minuit.tol = Minuit.LIKELIHOOD, PEAK, 1e-4
    before = minuit.migrad().nfcn
    errors = [(each.lower, each.upper) for each in minuit.minos(cl=0.95).merrors.values()]
    theirs = np.array(minuit.values)[:, None] + errors
    return _row("A Poisson likelihood; MINOS", ours, theirs, minuit.nfcn - before)


def _beside_lmfit() -> list[str]:
    import lmfit

    data, calls = _reactions(_CHAIN), [0]
    data += 0.03 * np.random.default_rng(0).normal(size=len(data))

    def residuals(p: Any) -> Vector:
        calls[0] += 1
        return _reactions(np.array(p)) - data

    bounds = np.c_[_CHAIN / 20, _CHAIN * 20]
    ours = mmjax.profile(mmjax.least_squares(residuals, bounds), residuals)
    start = lmfit.Parameters()
    start.add_many(*((f"p{i}", x, True, *bounds[i]) for i, x in enumerate(ours.x)))
    minimizer = lmfit.Minimizer(residuals, start)
    fit, calls[0] = minimizer.leastsq(), 0
    found = lmfit.conf_interval(minimizer, fit, sigmas=[0.95])
    theirs = np.array([(each[0][1], each[-1][1]) for each in found.values()])
    return _row("An ODE with six parameters; lmfit", ours, theirs, calls[0])


def peers(budget: float) -> Table:
    header = ["", "our evaluations", "theirs", "largest difference"]
    notes = ["All 95% intervals. A difference is a share of the way from the best fit to the end."]
    return Table(
        "Profiles beside other libraries", header, [_beside_minos(), _beside_lmfit()], notes
    )


def coverage(budget: float) -> Table:
    """Of Puromycin's design, simulated from its fit."""
    from scipy import stats

    truth, count = {"V": 212.7, "K": 0.0641}, max(round(1000 * budget), 1)
    data = np.random.default_rng(0).normal(puromycin(truth, 0 * _RATES), 10.9, (count, len(_RATES)))
    covered, started, true = np.zeros((2, 2)), time.perf_counter(), np.array([*truth.values()])
    for rates in data:
        fit = mmjax.least_squares(
            puromycin, {"V": (0, 1e3), "K": (0, 10)}, args=(rates,), prove=False
        )
        low, high = mmjax.profile(fit, puromycin, (rates,)).limits.T
        assert fit.stderr is not None
        covered[0] += (low <= true) & (true <= high)
        covered[1] += abs(fit.x - true) <= stats.t(len(rates) - 2).ppf(0.975) * fit.stderr[0]
    shares = zip(("profile", "best ± t × stderr"), covered / count, strict=True)
    rows = [[name, *(f"{share:.1%}" for share in own)] for name, own in shares]
    seconds = (time.perf_counter() - started) / count
    notes = [f"{count:,} data sets, at {seconds:.2f} s for a fit and its profiles."]
    return Table("How often a 95% interval holds the true value", ["", *truth], rows, notes)


PARTS: dict[str, Callable[[float], Table]] = {"profiles": peers, "coverage": coverage}
