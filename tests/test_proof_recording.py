"""Functions, written as users write them, become graphs that give the same values."""

import functools
import math
from math import sin as plain_sin

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.special
from numpy import array, zeros

from mmjax.proof import guards, intervals
from mmjax.proof.graph import Graph, TooLarge, Unfollowable
from mmjax.proof.intervals.tape import Tape
from mmjax.proof.recording import jaxprs
from mmjax.proof.recording.recorder import record, record_trusted

BOUNDS = np.array([(-2.0, 2.0)] * 3)
POINTS = np.random.default_rng(0).uniform(-2, 2, (12, 3))
A = np.random.default_rng(1).normal(size=(3, 3))


def filled(x):
    x = np.asarray(x, float)
    f = np.zeros(len(x))
    for i in range(len(x)):
        f[i] = x[i] ** 2 - i
    f[1:] += np.diff(x)
    f[0] *= math.pi
    return f


def by_imported_names(x):
    f = zeros((2, 2))
    f[0], f[1, 1] = x[:2], array([1.0, x[2]], dtype=float).sum()
    return np.sin(f).T


def with_its_own_import(x):
    import numpy

    f = numpy.empty(3)
    f[:] = numpy.array(x, dtype=numpy.float64) ** 3
    return f


def through_views(x):
    f = np.ones(4)
    np.reshape(f, (2, 2))[1] = x[:2]
    np.flipud(f)[3] = x[2]
    np.add.at(f, [0, 0, 1], x)
    return f


def with_a_matrix(x):
    m = np.eye(3)
    m[0, 1] = 0.5
    constants = np.linalg.inv(m) @ np.linalg.eigvalsh(m + m.T)
    np.fill_diagonal(m, x + 5)
    return np.r_[np.linalg.solve(m, constants), np.linalg.det(m), np.linalg.inv(m)[0]]


def changing_its_point(x):
    x[0] += 1
    x *= 2
    y = x.copy()
    y[[1, 2]] = y[[2, 1]]
    return x - y**2


def complex_inside(x):
    z = np.zeros(2, complex)
    z[0], z[1] = x[0], x[1] + 1j * x[2]
    w = np.sqrt(z + 0.1j) * np.exp(1j * x[0]) / (z.conj() + 3)
    return [*w.real, *np.imag(w), np.linalg.norm(z), np.angle(z[1]), np.log(z)[0].real]


def closure():
    def helper(x):
        f = np.full(3, 2.0)
        f[1] = x[0]
        return f

    return lambda x: helper(x) * x


class Model:
    gain = 3

    def __call__(self, x):
        f = np.zeros(1)
        f[0] = self.rate(x)
        return f

    def rate(self, x):
        return self.gain * np.exp(x).sum()


NUMPY = [
    filled, by_imported_names, with_its_own_import, through_views, with_a_matrix,
    changing_its_point, complex_inside, closure(), Model(), Model().__call__,
    functools.partial(lambda k, x: filled(x) * k, 2),
    lambda x: x[0] * x[0] - 2,
    lambda x: [math.sin(x[0]), 2 * plain_sin(x[0] + 1), math.atan2(*x[1:]), math.floor(x[0])],
    lambda x: [float(x[0]), x[0] if x[1] > 0 else x[2], max(x[0], 0), min(x), max(abs(x))],
    lambda x: np.round(x) + np.round(x, 1) + round(x[0]) + np.add(x > 0, x > 1),
    lambda x: [scipy.optimize.rosen(x), *scipy.optimize.rosen_der(x), scipy.special.logsumexp(x)],
    lambda x: x * np.random.default_rng(0).normal(size=3),
    lambda x: x if isinstance(x[0], float) and np.isscalar(x[1]) else -x,
    lambda x: (sum(x), math.prod(x), 1.0, np.float64(2) * x[0], 2 ** x[1], -abs(x[2])),
    lambda x: np.array([np.sum(x), np.prod(x), np.mean(x), x.max(), np.min(x), x.std(), x.var()]),
    lambda x: [*(A @ x), *(x @ A), x @ x, np.dot(x, x), x.dot(A[0]), np.inner(x, x), np.vdot(x, x)],
    lambda x: np.outer(x, x) + np.diag(x) @ A + np.einsum("i,ij->ij", x, A) + np.trace(A * x),
    lambda x: [np.linalg.norm(x, p) for p in (None, 1, 2, 3, np.inf)] + [np.linalg.norm([x[0], 1])],
    lambda x: np.linalg.norm(x - A, axis=1) + np.cross(x, A[0]) + np.cumsum(x) + np.cumprod(x),
    lambda x: np.concatenate([[1.0], x, np.roll(x, 1), np.pad(x, 1), np.tile(x, 2), x[::-1]]),
    lambda x: np.exp(np.hstack([x[0], 1, x])) + np.append(x, [x[0], 2]) + np.insert(x, 1, [0, 1]),
    lambda x: np.stack([x, np.cos(x)]).sum(0) + np.vstack([x, A]).prod(axis=0),
    lambda x: np.where(x > 0, np.sqrt(x), -x) + np.where((x[0] < 1) & ~(x >= x[1]), 1, 0),
    lambda x: np.where(np.sqrt(x) > 1, 1.0, np.log(x) < 0) + (x > 0) * x + (x < 1).astype(float),
    lambda x: np.where(x > 0, x, np.nan),
    lambda x: np.select([x < -1, x < 1], [x, x**2], 3.0) + np.where(np.any(x > 1), 1, 2),
    lambda x: np.maximum(x, 0) + np.minimum([x[1], 0, 1], x) + np.clip(x, -1, np.inf) + x.clip(0),
    lambda x: np.sign(x) + np.heaviside(x, 0.5) + np.floor(x) + x % 0.7 + x // 0.3 + np.trunc(x),
    lambda x: np.fmax(np.log(x), -1) + np.logaddexp(x, 1) + np.fmod(x, 0.6) + np.sinc(x),
    lambda x: np.radians(x) + np.rad2deg(x) + np.power(x, [1, 2, 3]) + np.float_power(2, x),
    lambda x: [np.polyval([1, 2, 3], x[0]), np.poly1d([1, 0, 2])(x[1]), *np.polyval(x, A[0])],
    lambda x: np.polynomial.Chebyshev([1, 2, 3])(x) + np.polynomial.polynomial.polyval(x, [1, 2]),
    lambda x: np.interp(x, [-1, 0, 1.5], [3, 1, 2]) + np.convolve(x, [1, 2])[1:] + np.trapezoid(x),
    lambda x: scipy.special.erf(x) + scipy.special.expit(x) + scipy.special.erfc(x),
    lambda x: np.zeros_like(x, dtype=float) + np.ones_like(x) * x.astype(float) + np.full(3, x[0]),
    lambda x: np.atleast_2d(x).T * np.atleast_1d(x[0]) + x.reshape(-1, 1) + np.array(x.tolist()),
    lambda x: np.fromiter((v * v for v in x), float) + np.sum([x, x**2], 0) + np.sin([x[0], 1, 2]),
    lambda x: x[np.array([1.0, -1, 2]) > 0] + x[np.arange(2)] + np.delete(x, 0) + x[0].item(),
    lambda x: abs(x[0]) ** x[1] + x ** x[2],
    lambda x: np.array([[np.cos(x[0]), -x[1]], [0, 1]]) @ np.array([x[2], 1.0]),
]  # fmt: skip


def scanned(x):
    total, partial = jax.lax.scan(lambda c, v: (c * v + 1, c), 1.0, x, reverse=True)
    return partial + total + jax.lax.fori_loop(0, 3, lambda i, v: v + x[i] * jnp.roll(v, 1), x)


def with_a_loop(x):
    return jax.lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, jnp.cos(s[1])), (0, x))[1]


JAX = [
    scanned, with_a_loop, jax.jit(lambda x: jnp.tanh(A @ x)), jax.checkpoint(lambda x: x**3),
    jax.grad(lambda x: jnp.sin(x[:2] * x[1:]).sum() + jnp.prod(x) + x[jnp.array([0, 0])] @ x[1:]),
    lambda x: jnp.zeros(4).at[1].set(x[0]).at[2:].add(x[1:]).at[jnp.array([0, 2])].mul(x[:2]),
    lambda x: jnp.outer(x, x).at[:, 1].set(x)[jnp.array([2, 0])][:, ::2].T,
    lambda x: jnp.concatenate([jnp.pad(x, (1, 2)), jnp.tile(x, 2), x[::-1], jnp.split(x, 3)[1]]),
    lambda x: jnp.where(x > 0, jnp.sqrt(x), jnp.abs(x) ** 1.5) + (x > 1) * 2 + jnp.clip(x, -1, 1),
    lambda x: jax.lax.cond(x[0] > 0, jnp.sin, jnp.exp, x) + jax.nn.relu(x) + jax.nn.softplus(x),
    lambda x: jnp.einsum("bi,bj->bij", A * x, A + x).sum((0, 1)) + jnp.cumsum(x) + jnp.diag(x)[1],
    lambda x: jnp.array([jnp.linalg.norm(x), x.max(), x.mean(), jnp.arctan2(*x[1:])]),
    lambda x: jnp.polyval(A[0], x) + jax.nn.sigmoid(x) + jnp.cross(x, A[1]) + jnp.log10(x**2),
    lambda x: jnp.abs(jnp.exp(x[0] + 1j * x) / (x + 2j)) + jnp.linalg.inv(A) @ x + jnp.sign(x),
    lambda x: jax.vmap(lambda row: jnp.dot(row, x) ** -2)(A) + jnp.arange(3) // 2,
]  # fmt: skip


def values_of(recording):
    outputs = [*recording.outputs, guards.defined(recording.outputs)]
    with np.errstate(all="ignore"):
        *values, defined = intervals.middle(Tape(outputs, 3)(intervals.between(POINTS.T, POINTS.T)))
    return np.where(defined, values, np.nan).T


def check(recording, function):
    with np.errstate(all="ignore"):
        real = np.array([np.ravel(function(point.copy())) for point in POINTS])
    assert recording.agrees(POINTS, real) and not recording.agrees(POINTS, real * 1.000001 + 1e-6)
    real[np.isnan(real).any(1)] = np.nan
    np.testing.assert_allclose(values_of(recording), real, 1e-10, 1e-12)


@pytest.mark.parametrize("function", NUMPY)
def test_numpy_functions_are_followed(function):
    check(record(function, BOUNDS), function)


def traced(function):
    closed = jax.make_jaxpr(function)(POINTS[0])
    return record_trusted(
        lambda x: jaxprs.run(closed.jaxpr, closed.consts, [x])[0], BOUNDS, Graph()
    )


@pytest.mark.oldest
@pytest.mark.parametrize("function", JAX)
def test_jax_functions_are_followed(function, x64):
    check(traced(function), jax.jit(function))


def test_following_a_jaxpr_compiles_nothing(x64, compilations):
    closed = jax.make_jaxpr(scanned)(POINTS[0])
    compilations.clear()
    record_trusted(lambda x: jaxprs.run(closed.jaxpr, closed.consts, [x])[0], BOUNDS, Graph())
    assert not compilations


def catching(x):
    try:
        return math.sqrt(x[0]) - 1
    except:  # noqa: E722
        return x[0] + 1


def storing(x, out=np.zeros(3)):
    out[0] = x[0]
    return out


def updating(x):
    f = A[0] * 2
    f += x
    return f


def masking(x):
    x[x < 0] = 0
    return x


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x[0] in {0.5}, "cannot be followed"),
        (lambda x: scipy.special.j0(x), "j0 .* cannot be followed"),
        (lambda x: np.sort(x), "sort"),
        (lambda x: np.nan_to_num(np.sqrt(x)), "np.nan_to_num"),
        (lambda x: np.linalg.eigvalsh(np.diag(x)), "np.linalg.eigvalsh"),
        (lambda x: x.astype(int), "conversion to int64"),
        (lambda x: x[x > 0], "an index that depends on x"),
        (lambda x: x + 1e-9 * np.random.default_rng().normal(), "default_rng"),
        (catching, r"a `try` at line \d+ of test_proof_recording.py"),
        (storing, "np.zeros"),
        (updating, r"a = a \+ b"),
        (masking, "an index that depends on x"),
        (lambda x: abs(x.tolist()[0] ** 0.5), "Python may make complex .* write np.power"),
        (lambda x: abs((-2.0) ** x[0].item()), "Python may make complex"),
    ],
)
def test_what_cannot_be_followed_is_named(function, words):
    with pytest.raises(Unfollowable, match=words):
        record(function, BOUNDS)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (jnp.sort, "sort"),
        (lambda x: x.astype(int) * 1.0, "whole numbers"),
        (lambda x: x[(x[0] > 0).astype(int)], "an index that depends on x"),
        (lambda x: x[jnp.array([0, 7])], "beyond the end"),
        (lambda x: jax.lax.while_loop(lambda v: v[0] < 9, lambda v: v + 1, x), "a loop's end"),
    ],
)
def test_what_cannot_be_followed_in_jax_is_named(function, words, x64):
    with pytest.raises(Unfollowable, match=words):
        traced(function)


def test_the_users_objects_are_left_alone():
    calls = 0

    def counting(x):
        nonlocal calls
        calls += 1
        return filled(x)

    record(counting, BOUNDS)
    assert calls == 0 and filled.__globals__["np"] is np and np.zeros(1).dtype == float


def test_a_fixed_axis_is_a_number():
    bounds = np.array([(0, 1), (0.5, 0.5)])
    recording = record(lambda x: x[0] - (math.sin(x[1]) if x[1] > 0 else 0), bounds)
    assert recording.agrees(np.array([[0.25]]), np.array([[0.25 - math.sin(0.5)]]))


def test_recording_is_bounded():
    with pytest.raises(TooLarge, match="more than 100 operations"):
        record(lambda x: np.sin(x[0] * np.arange(1e5)), BOUNDS, Graph(100))
