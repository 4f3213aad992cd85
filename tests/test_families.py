"""`over=`, against SciPy, known answers, and the calls on single problems."""

import math
import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import mmjax
from benchmarks_applied import families
from mmjax import Remark, Status
from mmjax.families import batch
from mmjax.statement.forwarding import forwarding

TIMES = np.linspace(0, 2e-8, 30)
BOX = {"height": (0, 1e4), "tau": (1e-11, 1e-6), "floor": (5, 5)}


def decay(p, counts):
    return p["height"] * np.exp(-TIMES / p["tau"]) + p["floor"] - counts


def decays(count):
    random = np.random.default_rng(0)
    taus = random.uniform(1e-9, 6e-9, (count, 1))
    return 1e3 * np.exp(-TIMES / taus) + random.normal(5, 3, (count, len(TIMES)))


def cubic(x, a):
    return x**3 - x - a


def real_roots(a):
    return np.sort([z.real for z in np.roots([1, 0, -1, -a]) if abs(z.imag) < 1e-9])


@pytest.mark.oldest
def test_fits_have_curve_fits_values_and_errors_and_a_bad_row_spoils_no_other():
    data = decays(150)
    data[7, 3] = np.nan
    fits = mmjax.least_squares(decay, BOX, over=data, log=["tau"])
    assert len(fits) == 150 and fits.count.tolist() == [1] * 7 + [0] + [1] * 142
    assert (fits.success == fits.saturated).all() and not fits.proved.any()
    assert sum(fit.method == "multistart" for fit in fits) == 149
    for index in 0, 75, 149:
        theirs, covariance = optimize.curve_fit(
            lambda t, a, tau: a * np.exp(-t / tau / 1e-9) + 5, TIMES, data[index], [1e3, 3]
        )
        np.testing.assert_allclose(fits.x[index], [*theirs * [1, 1e-9], 5], 1e-6)
        np.testing.assert_allclose(
            fits.stderr[index], [*np.diag(covariance) ** 0.5 * [1, 1e-9], 0], 1e-4
        )
        np.testing.assert_array_equal(fits[index].stderr[0], fits.stderr[index])
        assert (
            fits[index].fun == fits.fun[index]
            and fits[index].params["tau"] == fits.params["tau"][index]
        )
    assert np.isnan(fits.x[7]).all() and fits[7].remarks == (Remark.NO_VALUE,)
    assert "No finite value was found: row 7." in str(fits)
    assert pickle.loads(pickle.dumps(fits))[-1].fun == fits.fun[-1]


def test_weights_and_a_loss_give_what_the_single_call_does():
    data, options = decays(12), {"sigma": np.linspace(2, 4, 30), "loss": "soft_l1", "log": ["tau"]}
    data[:, 4] += 100
    ours, single = (
        mmjax.least_squares(decay, BOX, over=data, **options)[0],
        mmjax.least_squares(decay, BOX, args=data[0], **options),
    )
    assert ours.method == "multistart"
    np.testing.assert_allclose([ours.optima, ours.stderr], [single.optima, single.stderr], 1e-4)


def test_both_fits_of_two_rates_that_swap_come_in_one_order():
    times, rates = np.linspace(0, 4, 25), np.linspace(0.2, 1, 200)[:, None] * [1, 4]

    def residuals(k, y):
        return np.exp(-np.outer(times, k)).sum(1) - y

    fits = mmjax.least_squares(
        residuals, [(0, 10)] * 2, over=np.exp(-rates[:, None] * times[:, None]).sum(2)
    )
    assert (fits.count == 2).all() and fits.saturated.all()
    np.testing.assert_allclose(fits.x, rates, 1e-6)


@pytest.mark.parametrize(
    "function", [cubic, lambda x, a: jnp.subtract(x**3, x) - a], ids=["numpy", "jax"]
)
def test_a_family_of_roots_is_proved_with_no_search(function):
    values = np.linspace(-1, 1, 301)
    found = mmjax.roots(function, (-2, 1.2), over=values)
    assert found.proved.all() and not found.nfev.any() and found[0].status is Status.PROVED
    for result, a in zip(found, values, strict=True):
        np.testing.assert_allclose(result.optima, real_roots(a)[real_roots(a) < 1.2], 1e-9, 1e-12)
    assert found.count.min() == 0 and not len(found[-1].undecided)


def test_a_familys_proof_claims_nothing_false():
    """At a double root, on a face and at a pole. Equal rows each get their roots."""
    rows = {"a": np.array([0.25, 0.25, 0, 4, 1e-20, -1e-20, 1]), "pole": np.array([9.0] * 6 + [1])}
    found = mmjax.roots(
        lambda x, r: (x * x - r["a"]) / (x - r["pole"]), (-2, 2), over=rows, max_evals=3000
    )
    assert found.proved[[0, 1, 3, 4, 5]].all() and found.count[[0, 1, 3, 4, 5]].tolist() == [
        2,
        2,
        2,
        2,
        0,
    ]
    assert not found.proved[2] and (not found.proved[6] or found[6].optima.tolist() == [-1])


def test_without_a_proof_roots_near_a_fold_and_over_decades_are_all_found():
    heats = np.linspace(300, 700, 120)

    def water(v, heat):
        return 8.314 * heat / (v - 3.049e-5) - 0.5536 / v**2 - 1e5

    proved, found = (mmjax.roots(water, (3.1e-5, 0.1), over=heats, prove=p) for p in (None, False))
    assert proved.proved.all() and set(proved.count) == {1, 3} and found.saturated.all()
    np.testing.assert_array_equal(found.count, proved.count)
    np.testing.assert_allclose(found.x, proved.x, 1e-8)


def test_poses_on_periodic_axes_are_proved_singly_and_some_are_out_of_reach():
    def arm(q, x, y):
        return np.array([np.cos(q).sum() - x[0], np.sin(q).sum() - x[1] - y])

    goals = np.linspace(0.3, 2.5, 20), np.zeros(20)
    found = mmjax.roots(arm, [(-np.pi, np.pi)] * 2, over=goals, args=0.1, periodic=[0, 1])
    assert (
        found.count.tolist() == (2 * (np.hypot(goals[0], 0.1) < 2)).tolist() and found.proved.all()
    )


def test_maxima_split_as_a_parameter_passes_zero():
    values = np.linspace(-1, 2, 30)
    found = mmjax.maximize(lambda x, a: 1 - (x * x - a) ** 2, (-2, 2), over=values)
    assert found.count.tolist() == (1 + (values > 0)).tolist() and found[25].method == "multistart"
    np.testing.assert_allclose(found.x, -(values.clip(0) ** 0.5), atol=1e-5)
    np.testing.assert_allclose(found.fun, 1 - values.clip(max=0) ** 2)


def test_what_the_light_search_doubts_goes_to_the_full_one():
    """Where a is 0, any x will do."""
    rows = np.arange(-3.0, 9)
    fits = mmjax.least_squares(lambda x, a: [a * (x[0] - 1), x[1] - 2, 1], [(0, 3)] * 2, over=rows)
    assert fits[3].method == "Prospector" and Remark.CONTINUUM in fits[3].remarks
    np.testing.assert_allclose(fits.x[rows != 0], [[1, 2]] * 11, 1e-6)
    assert (fits.nfev + fits.njev <= 50_000).all() and fits[0].method == "multistart"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_function_that_cannot_be_traced_is_solved_row_by_row(workers):
    def diode(current, volts):
        if volts == 2:
            raise RuntimeError("the meter broke")
        return volts - 1e3 * current - 0.02585 * math.log1p(current / 1e-12)

    found = mmjax.roots(diode, (0, 0.01), over=np.arange(1, 11), workers=workers, max_evals=900)
    assert found.count.tolist() == [1, 0] + [1] * 8 and found[1].status is Status.FAILED
    assert "the meter broke" in found[1].message and "raised an error: row 1." in str(found)
    assert "one by one" in str(found)
    assert found.x[4] == pytest.approx(optimize.brentq(diode, 0, 0.01, (5,), xtol=1e-18), 1e-9)


def test_each_row_starts_from_the_solutions_of_the_one_before():
    calls = {a: [] for a in (0.2, 0.5, 0.7)}

    def bowl(x, a):
        calls[a].append(float(x))
        return (x - a) ** 2

    found = mmjax.minimize(bowl, (0, 1), over=list(calls), max_evals=600, jit=False)
    np.testing.assert_allclose(found.x, list(calls), 1e-6)
    assert found.x[0] in calls[0.5] and found.x[1] in calls[0.7] and found.x[0] not in calls[0.7]


def test_a_trace_that_differs_from_the_function_is_not_used():
    def sly(x, a):
        try:
            shift = 0.5 * (float(a) > 8)
        except TypeError:
            shift = 0.0
        return (x - a / 20 - shift) ** 2

    found = mmjax.minimize(sly, (0, 2), over=np.arange(12.0), max_evals=500)
    np.testing.assert_allclose(found.x, np.arange(12) / 20 + 0.5 * (np.arange(12) > 8), atol=1e-5)
    assert "another value than a real call" in str(found)


def test_ctrl_c_keeps_the_blocks_that_are_done(monkeypatch):
    def search(self, indices, *more, search=batch.Batch.search):
        for number, each in enumerate(search(self, indices, *more)):
            if number == 1:
                raise KeyboardInterrupt
            yield each

    monkeypatch.setattr(batch.Batch, "search", search)
    fits = mmjax.least_squares(decay, BOX, over=decays(150), log=["tau"], progress=True)
    assert fits.success[:64].all() and fits.success.sum() == 65 and np.isnan(fits.fun[-1])
    assert fits[-1].status is Status.INTERRUPTED and "and 77 more" in str(fits)


def test_several_devices_give_the_same_fits():
    code = """
import jax, numpy as np, mmjax
fits = mmjax.least_squares(lambda x, a: [x - a, x + 1], (-9, 9), over=np.linspace(0, 5, 200))
assert (abs(fits.x - (np.linspace(0, 5, 200) / 2 - 0.5)) < 1e-5 * fits.stderr).all()
assert jax.device_count() == 2 and fits[199].method == "multistart"
"""
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True
    )


def in_place(x):
    total, copy = np.zeros(3), x.copy()
    copy[1:] *= 2
    total += copy**2
    return total


@pytest.mark.parametrize(
    "function",
    [
        in_place,
        lambda x: np.exp(np.array([x[0] * 2, 1 - x[1]])),
        lambda x: [np.where(x > 1, x, -x).sum(), np.linalg.norm(x), np.max(abs(x - 1))],
        lambda x: np.eye(3)[::-1] @ special.erf(x) + np.polyval([1, 2], x),
        lambda x: np.concatenate([np.diff(x), np.cumsum(x)]).reshape(-1, 1).T,
        lambda x: np.stack([a * b for a, b in zip(x, x[::-1], strict=True)]) ** 2.5,
    ],
)
def test_numpy_code_is_traced_to_its_own_values(function, x64):
    x = np.array([0.3, 1.7, 2.2])
    np.testing.assert_allclose(np.array(jax.jit(forwarding(function))(x)), function(x), 1e-13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": 3.0}, "a row for each problem"),
        ({"over": (np.zeros(3), np.zeros(4))}, r"one number of rows, but has \[3, 4\]"),
        ({"over": {}}, "but has none"),
        ({"over": [1, 2], "checkpoint": "file"}, "checkpoint does not go with over"),
        ({"over": [1, 2], "max_evals": 0}, "max_evals must be"),
    ],
)
def test_a_bad_family_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        mmjax.roots(cubic, (0, 1), **options)


def test_a_fault_in_every_row_is_raised_and_no_rows_give_no_results():
    with pytest.raises(TypeError, match="positional argument"):
        mmjax.minimize(lambda x: x, (0, 1), over=np.arange(3))
    none = mmjax.least_squares(cubic, (0, 1), over=np.zeros(0))
    assert (
        len(none) == 0 and none.x.shape == none.stderr.shape == (0,) and "0 problems" in str(none)
    )


def test_the_benchmark_of_a_reactor_agrees_with_fsolve():
    ours, theirs = families.states(0.2).rows
    assert ours[2] == theirs[2] and int(ours[2]) > 20 and ours[3] == "20"
