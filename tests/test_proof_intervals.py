"""Enclosures, slopes and projections hold the exact values, which mpmath gives."""

import mpmath as mp
import numpy as np
import pytest

from mmjax.proof import guards, intervals
from mmjax.proof.graph import Graph
from mmjax.proof.intervals.derivatives import expansion, jacobian
from mmjax.proof.intervals.operations import OPERATIONS
from mmjax.proof.intervals.tape import Tape
from mmjax.proof.recording import formulas

HUGE = np.finfo(float).max
COUNT = 240
SPECIAL = [0, 1, 2, 0.5, 5e-324, 1e-310, 2.0**-1022, 1e-160, 1e155, HUGE, 709.78, 745.2, 2.0**53]


def tame(x):
    """mpmath is slow on the exponentials of huge numbers, which are far beyond any float."""
    return mp.sign(x) * min(abs(x), 5000)


def power(a, b):
    if a > 0:
        return mp.exp(tame(b * mp.log(a))) if abs(b) > 64 else a**b
    return a**b if a == 0 or abs(b) <= 64 else None


def unary_power(p):
    return lambda a: a**p, lambda a: a ** mp.mpf(p), lambda a: p * a ** (mp.mpf(p) - 1)


# The function, and then its partial derivatives. None, an error or a complex value is "undefined".
EXACT = {
    "add": (lambda a, b: mp.fadd(a, b, exact=True), lambda a, b: 1, lambda a, b: 1),
    "subtract": (lambda a, b: mp.fsub(a, b, exact=True), lambda a, b: 1, lambda a, b: -1),
    "multiply": (lambda a, b: a * b, lambda a, b: b, lambda a, b: a),
    "divide": (lambda a, b: a / b, lambda a, b: 1 / b, lambda a, b: -a / b**2),
    "power": (power, lambda a, b: b * power(a, b) / a, lambda a, b: mp.log(a) * power(a, b)),
    "hypot": (mp.hypot, lambda a, b: a / mp.hypot(a, b), lambda a, b: b / mp.hypot(a, b)),
    "arctan2": (mp.atan2, lambda y, x: x / (x * x + y * y), lambda y, x: -y / (x * x + y * y)),
    "minimum": (min, lambda a, b: int(a < b), lambda a, b: int(a >= b)),
    "maximum": (max, lambda a, b: int(a > b), lambda a, b: int(a <= b)),
    "heaviside": (lambda a, b: b if a == 0 else int(a > 0), lambda a, b: 0, lambda a, b: a == 0),
    "less": (lambda a, b: int(a < b), lambda a, b: 0, lambda a, b: 0),
    "greater_equal": (lambda a, b: int(a >= b), lambda a, b: 0, lambda a, b: 0),
    "not_equal": (lambda a, b: int(a != b), lambda a, b: 0, lambda a, b: 0),
    "reciprocal": (lambda a: 1 / a, lambda a: -1 / a**2),
    "sqrt": (mp.sqrt, lambda a: 1 / (2 * mp.sqrt(a))),
    "cbrt": (lambda a: mp.sign(a) * mp.cbrt(abs(a)), lambda a: 1 / (3 * mp.cbrt(a * a))),
    "exp": (lambda a: mp.exp(tame(a)),) * 2,
    "exp2": (lambda a: 2 ** tame(a), lambda a: mp.log(2) * 2 ** tame(a)),
    "expm1": (lambda a: mp.expm1(tame(a)), lambda a: mp.exp(tame(a))),
    "expit": (lambda a: 1 / (1 + mp.exp(-tame(a))), lambda a: mp.sech(tame(a) / 2) ** 2 / 4),
    "log": (mp.log, lambda a: 1 / a),
    "log2": (lambda a: mp.log(a, 2), lambda a: 1 / (a * mp.log(2))),
    "log10": (mp.log10, lambda a: 1 / (a * mp.log(10))),
    "log1p": (mp.log1p, lambda a: 1 / (1 + a)),
    "sin": (mp.sin, mp.cos),
    "cos": (mp.cos, lambda a: -mp.sin(a)),
    "tan": (mp.tan, lambda a: mp.sec(a) ** 2),
    "arcsin": (mp.asin, lambda a: 1 / mp.sqrt(1 - a * a)),
    "arccos": (mp.acos, lambda a: -1 / mp.sqrt(1 - a * a)),
    "arctan": (mp.atan, lambda a: 1 / (1 + a * a)),
    "sinh": (lambda a: mp.sinh(tame(a)), lambda a: mp.cosh(tame(a))),
    "cosh": (lambda a: mp.cosh(tame(a)), lambda a: mp.sinh(tame(a))),
    "tanh": (lambda a: mp.tanh(tame(a)), lambda a: mp.sech(tame(a)) ** 2),
    "arcsinh": (mp.asinh, lambda a: 1 / mp.sqrt(1 + a * a)),
    "arccosh": (mp.acosh, lambda a: 1 / mp.sqrt(a * a - 1)),
    "arctanh": (mp.atanh, lambda a: 1 / (1 - a * a)),
    "erf": (lambda a: mp.erf(tame(a)), lambda a: 2 * mp.exp(-tame(a * a)) / mp.sqrt(mp.pi)),
    "erfc": (lambda a: mp.erfc(tame(a)), lambda a: -2 * mp.exp(-tame(a * a)) / mp.sqrt(mp.pi)),
    "absolute": (abs, mp.sign),
    "sign": (mp.sign, lambda a: 0),
    "floor": (mp.floor, lambda a: 0),
    "rint": (mp.nint, lambda a: 0),
    "ceil": (mp.ceil, lambda a: 0),
}
STEPS = {"less", "greater_equal", "not_equal", "sign", "floor", "rint", "ceil"}
CASES = {
    **{name: ((formulas.REAL | formulas.COMPARISONS)[name], *f) for name, f in EXACT.items()},
    **{f"x**{p}": unary_power(p) for p in (2, 3, 4, 5, 12, 33, -2, -3, 0.3, 1.5, -0.7, 7.25)},
    "0.3 * x": (lambda a: a * 0.3, lambda a: a * 0.3, lambda a: 0.3),
    "3 x log x": (
        lambda a: 3 * a * a.apply("log"),
        lambda a: 3 * a * mp.log(a) if a > 0 else None,
        lambda a: 3 * mp.log(a) + 3,
    ),
    "x / -7": (lambda a: a / -7, lambda a: a / -7, lambda a: mp.mpf(-1) / 7),
}


@pytest.fixture(autouse=True)
def precise_and_quiet():
    with mp.workprec(240), np.errstate(all="ignore"):
        yield


def numbers(random, shape):
    kinds = [
        random.normal(size=shape) * 3,
        random.uniform(0, 1, shape),
        2.0 ** random.uniform(-1074, 1023, shape),
        10.0 ** random.uniform(-20, 20, shape),
        np.pi / 2 * np.round(10 ** random.uniform(0, 16, shape) ** 0.9),
        1 + 2.0**-52 * random.integers(-4, 5, shape),
        random.choice(SPECIAL, shape),
    ]
    return np.choose(random.integers(0, 7, shape), kinds) * random.choice([-1, 1, 1], shape)


def boxes_with_points(dim, seed):
    """The points are at either end of their boxes or within, and some boxes are points."""
    random = np.random.default_rng(seed)
    points, others = numbers(random, (dim, COUNT)), numbers(random, (2, dim, COUNT))
    near = points * (1 + random.normal(size=others.shape) * 10 ** random.uniform(-16, 0, COUNT))
    choices = [points, np.clip(near, -HUGE, HUGE), np.clip(near, -HUGE, HUGE), others]
    ends = np.array([points, *np.choose(random.integers(0, 4, (2, 1, COUNT)), choices)])
    return intervals.between(ends.min(0), ends.max(0)), points


def exactly(function, point):
    try:
        value = function(*map(mp.mpf, point))
    except (ZeroDivisionError, TypeError):
        return None
    return None if value is None or isinstance(value, mp.mpc) or mp.isinf(value) else mp.mpf(value)


def holds(interval, value):
    return mp.mpf(-interval[0]) <= value <= mp.mpf(interval[1])


def formula(name):
    build, function, *partials = CASES[name]
    graph = Graph()
    return build(*map(graph.variable, range(len(partials)))), function, partials


def test_every_operation_has_a_case():
    used = set()
    for name in CASES:
        node = formula(name)[0]
        guards.continuous([node])
        used |= {each.op for each in node.graph._nodes.values()}
    assert set(OPERATIONS) <= used


@pytest.mark.parametrize("name", CASES)
def test_values_and_derivatives_are_enclosed(name):
    node, function, partials = formula(name)
    boxes, points = boxes_with_points(len(partials), 0)
    outputs = [node, guards.defined([node]), guards.continuous([node])]
    ends = Tape(outputs + jacobian([node], len(partials)), len(partials))(boxes)
    assert (ends > -np.inf).all() and not intervals.is_empty(ends).any()
    checked = 0
    for point, (value, defined, continuous, *slopes) in zip(points.T, ends.T, strict=True):
        exact = exactly(function, point)
        if exact is None:
            assert continuous[0] == 0, point
            continue
        assert holds(value, exact) and defined[1] == 1, point
        for slope, partial in zip(slopes, partials, strict=True):
            if continuous[0] == -1 and (exact := exactly(partial, point)) is not None:
                checked += 1
                assert holds(slope, exact), point
    assert checked > COUNT / 20


@pytest.mark.parametrize("name", CASES)
def test_unbounded_arguments_give_enclosures(name):
    """As they come from a pole or an overflow. Each must hold that of a box within."""
    node, _, partials = formula(name)
    boxes, _ = boxes_with_points(len(partials), 5)
    tape = Tape([node, guards.continuous([node])], len(partials))
    wider = tape(np.where(np.random.default_rng(5).random(boxes.shape) < 0.4, np.inf, boxes))
    inner = tape(boxes)
    assert (wider > -np.inf).all() and (wider >= inner)[:, 0, inner[0, 1] == -1].all()


@pytest.mark.parametrize("name", CASES)
def test_enclosures_of_points_are_tight(name):
    node, _, partials = formula(name)
    point = np.array([[1.7 if name == "arccosh" else 0.7], [0.3]])[: len(partials)]
    ((value,),) = Tape([node], len(partials))(intervals.between(point, point)).T
    assert value.sum() <= 1e-13 * abs(value[1])


@pytest.mark.parametrize("name", CASES)
def test_narrowing_keeps_every_solution(name):
    node, function, partials = formula(name)
    boxes, points = boxes_with_points(len(partials), 1)
    tape = Tape([node], len(partials), narrows=True)
    for index, point in enumerate(points.T[: COUNT // 2]):
        if (exact := exactly(function, point)) is not None:
            ends = np.clip([float(-exact), float(exact)], -HUGE, None)
            target = ends if name in STEPS and exact == ends[1] else np.nextafter(ends, np.inf)
            target[index % 2] += (index % 3 == 0) * abs(target[0])
            left = tape.narrowed(boxes[..., [index]], target[:, None, None])
            assert left.shape[-1] and (left[..., 0] >= [-point, point]).all(), point


@pytest.mark.parametrize("name", CASES)
def test_slopes_join_the_centre_to_each_point(name):
    node, function, partials = formula(name)
    dim = len(partials)
    boxes, points = boxes_with_points(dim, 2)
    centres = intervals.middle(boxes)
    values, slopes = expansion([node], dim)
    tape = Tape([guards.continuous([node]), *values, *slopes], 2 * dim)
    ends = tape(np.concatenate([boxes, intervals.between(centres, centres)], 1))
    offsets = intervals.add(*(intervals.between(x, x) for x in (points, -centres)))
    reached = ends[:, 1]
    for term in np.moveaxis(intervals.multiply(ends[:, 2:], offsets), 1, 0):
        reached = intervals.add(reached, term)
    continuous = ends[0, 0] == -1
    assert continuous.sum() > COUNT / 20
    for point, value in zip(points.T[continuous], reached.T[continuous], strict=True):
        assert holds(value, exactly(function, point)), point


@pytest.mark.parametrize("name", ["sin", "cos", "tan"])
def test_crests_and_poles_are_seen_at_large_angles(name):
    turns = np.round(10 ** np.random.default_rng(3).uniform(0, 17, COUNT))
    angles = [mp.pi / 2 * int(turn) for turn in turns]
    low, high = (np.nextafter([*map(float, angles)], side) for side in (-np.inf, np.inf))
    ends = getattr(intervals, name)(intervals.between(low, high))
    for turn, angle, value in zip(turns, angles, ends.T, strict=True):
        if name == "tan" and turn % 2:
            assert (value == np.inf).all()
        else:
            assert holds(value, mp.nint(getattr(mp, name)(angle)))


@pytest.mark.parametrize("name", sorted(formulas.COMPLEX))
def test_complex_functions_are_numpys(name):
    ufunc, graph = getattr(np, name), Graph()
    parts = np.random.default_rng(4).normal(size=(2 * ufunc.nin, 50))
    numbers = [formulas.Complex(*map(graph.variable, (i, i + 1))) for i in range(0, len(parts), 2)]
    result = formulas.COMPLEX[name](*numbers)
    outputs = list(result) if isinstance(result, tuple) else [result, graph.constant(0)]
    real, imag = intervals.middle(Tape(outputs, len(parts))(intervals.between(parts, parts)))
    np.testing.assert_allclose(real + 1j * imag, ufunc(*(parts[::2] + 1j * parts[1::2])), 1e-11)
