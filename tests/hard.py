"""Inputs on which a search once gave a false row, or missed a solution and did not say so."""

import math

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmjax
from benchmarks_applied import larger

STEPS = np.r_[np.linspace(0, 10, 20), np.linspace(10, 7.05, 61)[1:]]
_I = np.arange(1, 11)


def vessel(p):
    shell, head, r, length = 0.0625 * p["shell"], 0.0625 * p["head"], p["r"], p["length"]
    plates = 0.6224 * shell * r * length + 1.7781 * head * r**2
    return plates + 3.1661 * shell**2 * length + 19.84 * shell**2 * r


def vessel_holds(p):
    volume = np.pi * p["r"] ** 2 * (p["length"] + 4 / 3 * p["r"])
    thick = 0.0625 * p["shell"] - 0.0193 * p["r"], 0.0625 * p["head"] - 0.00954 * p["r"]
    return [*thick, volume - 1296000]


def _rows(expected, close=1e-6, of=lambda result: result.optima):
    def check(result):
        if not len(result.optima) == len(expected) > 0:
            return len(result.optima) == len(expected)
        rows, wanted = (np.reshape(a, (len(a), -1)) for a in (of(result), expected))
        return (np.abs(rows[:, None] - wanted).max(2).min(0) < close).all()

    return check


def _least(value, close):
    return lambda result: abs(result.fun - value) < close


CASES = {
    "a formula that cancels": (
        mmjax.roots,
        lambda x: np.log(1 + x) / x - 1 / (1 + x) - 8e-4 / 3 * x**2,
        (0, 100),
        {},
        _rows([19.8486018248]),
    ),
    "another that cancels": (
        mmjax.roots,
        lambda x: (np.exp(x) - 1) / x - 1 - x * x,
        (0, 3),
        {},
        _rows([0.622026], 1e-5),
    ),
    "a cosine that cancels": (
        mmjax.roots,
        lambda x: (1 - np.cos(x)) / x**2 - 0.5 + x**3 / 50,
        (0, 10),
        {},
        _rows([1.857858282]),
    ),
    "Langevin's function": (
        mmjax.roots,
        lambda x: 1 / np.tanh(x) - 1 / x - 0.3 * x,
        (0, 50),
        {},
        _rows([1.321998743]),
    ),
    "a formula that cancels far out": (
        mmjax.roots,
        lambda x: x * (np.sqrt(x * x + 1) - x) - 0.49,
        (0, 1e12),
        {},
        _rows([0.49 / 0.02**0.5]),
    ),
    "a system that cancels": (
        mmjax.roots,
        lambda x: [np.log(1 + x[0]) / x[0] - 1 / (1 + x[0]) - x[1] * x[0] ** 2, 3 * x[1] - 8e-4],
        [(0, 100), (0, 1)],
        {},
        _rows([(19.8486018248, 8e-4 / 3)]),
    ),
    "a tiny jump": (
        mmjax.roots,
        lambda x: x - 0.7 + math.copysign(1e-7, x - 0.7),
        (0, 1),
        {"max_evals": 3000},
        _rows([]),
    ),
    "a small jump": (
        mmjax.roots,
        lambda x: x - 0.3 + math.copysign(1e-5, x - 0.3),
        (0, 1),
        {"max_evals": 3000},
        _rows([]),
    ),
    "a curved kink": (
        mmjax.minimize,
        lambda x: 100 * abs(x[1] - x[0] ** 2 / 100) ** 0.5 + abs(x[0] + 10) / 100,
        [(-15, -5), (-3, 3)],
        {"max_evals": 20_000},
        lambda result: not result.saturated or _rows([(-10, 1)], 1e-3)(result),
    ),
    "a pole": (
        mmjax.minimize,
        lambda x: np.log(0.75 - x[0]) * x[1] + (x[1] - 1) ** 2,
        [(0, 0.75), (0.5, 2)],
        {"max_evals": 10_000},
        lambda result: mmjax.Remark.UNBOUNDED in result.remarks,
    ),
    "steps that lead downhill": (
        mmjax.minimize,
        lambda x: STEPS[round(x)],
        (0, 79),
        {"local": True},
        _rows([0, 79], 0.51),
    ),
    "a period": (
        mmjax.least_squares,
        *larger.star()[:2],
        {},
        _rows([2.7183], 1e-3, lambda r: r.optima[:, 1]),
    ),
    "Bratu's equation": (
        mmjax.roots,
        *larger.bratu()[:2],
        {},
        _rows([0.14, 4.08], 0.01, lambda r: r.optima.max(1)),
    ),
    "layers": (mmjax.roots, *larger.layers()[:2], {}, lambda result: len(result.optima) == 11),
    "a chain": (
        mmjax.roots,
        lambda x: np.r_[x[0] ** 2 - 1, np.diff(x)],
        [(-2, 2)] * 200,
        {},
        lambda result: (
            _rows(np.outer([1, -1], np.ones(200)))(result) and result.found_at.min() < 5000
        ),
    ),
    "a power flow": (
        mmjax.roots,
        *larger.feeder()[:2],
        {},
        lambda result: np.isclose(result.optima[:, 15], 0.9257, 0, 1e-4).sum() == 1,
    ),
    "cusps": (
        mmjax.minimize,
        lambda x: np.cbrt(abs(np.sin(x))),
        (-1, 10),
        {},
        _rows(np.pi * np.arange(4)),
    ),
    "Michalewicz's function": (
        mmjax.minimize,
        lambda x: -np.sin(x) @ np.sin(_I * x**2 / np.pi) ** 20,
        [(0, np.pi)] * 10,
        {"max_evals": 50_000},
        _least(-9.66015, 1e-5),
    ),
    "Schwefel's function": (
        mmjax.minimize,
        lambda x: 4189.828873 - x @ np.sin(abs(x) ** 0.5),
        [(-500, 500)] * 10,
        {"max_evals": 50_000},
        _least(0, 1e-4),
    ),
    "a residual whose square overflows": (
        mmjax.roots,
        lambda x: math.exp(x) - 1e200,
        (0, 700),
        {},
        _rows([460.517], 1e-3),
    ),
    "the gear train": (
        mmjax.minimize,
        lambda n: (1 / 6.931 - n[0] * n[1] / (n[2] * n[3])) ** 2,
        [range(12, 61)] * 4,
        {},
        _rows([(*a, *b) for a in [(16, 19), (19, 16)] for b in [(43, 49), (49, 43)]]),
    ),
    "nvs03": (
        mmjax.minimize,
        lambda n: (n[0] - 8) ** 2 + (n[1] - 2) ** 2,
        [range(201)] * 2,
        {
            "constraints": [
                {"type": "ineq", "fun": lambda n: n[1] - n[0] ** 2 / 10},
                LinearConstraint([1 / 3, 1], ub=4.5),
            ]
        },
        _rows([(4, 2)]),
    ),
    "the pressure vessel": (
        mmjax.minimize,
        vessel,
        {"shell": range(1, 100), "head": range(1, 100), "r": (10, 200), "length": (10, 200)},
        {"constraints": NonlinearConstraint(vessel_holds, 0, np.inf)},
        lambda result: _least(6059.714, 1e-3)(result) and len(result.optima) == 1,
    ),
}
"""The call, the function, its bounds, the options, and whether a result is right."""


def solved(name, seed, **more):
    solve, function, bounds, options, is_right = CASES[name]
    with np.errstate(all="ignore"):
        result = solve(function, bounds, seed=seed, prove=False, **options, **more)
    return result, is_right(result)
