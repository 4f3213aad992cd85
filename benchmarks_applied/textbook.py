"""The textbook functions of global optimisation, in their usual boxes, with their least values.

See Jamil and Yang, "A literature survey of benchmark functions for global optimisation problems".
They are written in the several ways in which people write them. Those that take a module `m` can
be given to another solver too.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt


class Function(NamedTuple):
    fun: Callable[[Any], Any]
    bounds: list[tuple[float, float]]
    least: float
    """As published, to five digits or more."""
    minima: int = 1
    """The number of global ones; 0 if they fill a curve or a plateau."""


FUNCTIONS: dict[str, Function] = {}


def _on(*bounds: Any, least: float = 0, count: int = 1) -> Callable[[Any], Any]:
    """The bounds are pairs; or a low, a high and the number of axes."""
    box = list(bounds) if isinstance(bounds[0], tuple) else [bounds[:2]] * bounds[2]

    def register(fun: Any) -> Any:
        FUNCTIONS[fun.__name__] = Function(fun, box, least, count)
        return fun

    return register


@_on(-32.768, 32.768, 3)
def ackley(x: Any) -> Any:
    return -20 * exp(-0.2 * sqrt(np.mean(x**2))) - exp(np.mean(cos(2 * pi * x))) + 20 + np.e


@_on((-1, 2), (-1, 1), least=-2.02181)
def adjiman(x: Any) -> Any:
    return math.cos(x[0]) * math.sin(x[1]) - x[0] / (x[1] ** 2 + 1)


@_on(-10, 10, 2, count=64)
def alpine(x: Any) -> Any:
    return np.sum(np.abs(x * sin(x) + 0.1 * x))


@_on(-500, 500, 2, least=1)
def bartels_conn(x: Any) -> Any:
    return abs(x[0] ** 2 + x[1] ** 2 + x[0] * x[1]) + abs(sin(x[0])) + abs(cos(x[1]))


@_on(-4.5, 4.5, 2)
def beale(x: Any) -> Any:
    return sum((c - x[0] + x[0] * x[1] ** k) ** 2 for k, c in enumerate([1.5, 2.25, 2.625], 1))


@_on(-2 * pi, 2 * pi, 2, least=-106.764537, count=2)
def bird(x: Any) -> Any:
    a, b = x
    return sin(a) * exp((1 - cos(b)) ** 2) + cos(b) * exp((1 - sin(a)) ** 2) + (a - b) ** 2


@_on(-100, 100, 2)
def bohachevsky(x: Any) -> Any:
    return x[0] ** 2 + 2 * x[1] ** 2 - 0.3 * cos(3 * pi * x[0]) - 0.4 * cos(4 * pi * x[1]) + 0.7


@_on(-10, 10, 2)
def booth(x: Any) -> Any:
    return (x[0] + 2 * x[1] - 7) ** 2 + (2 * x[0] + x[1] - 5) ** 2


@_on((-5, 10), (0, 15), least=0.397887, count=3)
def branin(x: Any) -> Any:
    valley = x[1] - 5.1 / (4 * pi**2) * x[0] ** 2 + 5 / pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10


@_on((-15, -5), (-3, 3))
def bukin(x: Any) -> Any:
    return 100 * math.sqrt(abs(x[1] - 0.01 * x[0] ** 2)) + 0.01 * abs(x[0] + 10)


@_on((-3, 3), (-2, 2), least=-1.0316285, count=2)
def camel(x: Any, m: Any = np) -> Any:
    a, b = x
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


@_on(-5, 5, 2)
def camel_of_three_humps(x: Any) -> Any:
    return 2 * x[0] ** 2 - 1.05 * x[0] ** 4 + x[0] ** 6 / 6 + x[0] * x[1] + x[1] ** 2


@_on(-10, 10, 4)
def colville(x: Any) -> Any:
    a, b, c, d = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + (c - 1) ** 2 + 90 * (c**2 - d) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


@_on(-10, 10, 2, least=-2.06261, count=4)
def cross_in_tray(x: Any) -> Any:
    height = exp(abs(100 - np.linalg.norm(x) / pi))
    return -0.0001 * (abs(sin(x[0]) * sin(x[1]) * height) + 1) ** 0.1


@_on(-10, 10, 4, count=2)
def dixon_price(x: Any) -> Any:
    return (x[0] - 1) ** 2 + np.sum(np.arange(2, 5) * (2 * x[1:] ** 2 - x[:-1]) ** 2)


@_on(-5.12, 5.12, 2, least=-1)
def drop_wave(x: Any) -> Any:
    return -(1 + cos(12 * sqrt(x @ x))) / (0.5 * (x @ x) + 2)


@_on(-100, 100, 2, least=-1)
def easom(x: Any) -> Any:
    return -cos(x[0]) * cos(x[1]) * exp(-((x[0] - pi) ** 2) - (x[1] - pi) ** 2)


@_on(-512, 512, 2, least=-959.6406627)
def eggholder(x: Any, m: Any = np) -> Any:
    total = 0
    for i in range(len(x) - 1):
        u, v = x[i], x[i + 1] + 47
        total -= v * m.sin(m.sqrt(m.fabs(u / 2 + v))) + u * m.sin(m.sqrt(m.fabs(u - v)))
    return total


@_on(0, 1, 1, least=-6.02074)
def forrester(x: Any) -> Any:
    return (6 * x[0] - 2) ** 2 * math.sin(12 * x[0] - 4)


@_on(-65.536, 65.536, 2, least=0.998004)
def foxholes(x: Any) -> Any:
    holes = np.array([(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)])
    return 1 / (0.002 + np.sum(1 / (np.arange(1, 26) + ((x - holes) ** 6).sum(axis=1))))


@_on(-2, 2, 2, least=3)
def goldstein_price(x: Any, m: Any = np) -> Any:
    u, v = x[0], x[1]
    first = 19 - 14 * u + 3 * u**2 - 14 * v + 6 * u * v + 3 * v**2
    second = 18 - 32 * u + 12 * u**2 + 48 * v - 36 * u * v + 27 * v**2
    return (1 + (u + v + 1) ** 2 * first) * (30 + (2 * u - 3 * v) ** 2 * second)


@_on(0.5, 2.5, 1, least=-0.869011)
def gramacy_lee(x: Any) -> Any:
    return sin(10 * pi * x[0]) / (2 * x[0]) + (x[0] - 1) ** 4


@_on(-600, 600, 4)
def griewank(x: Any) -> Any:
    return np.sum(x**2) / 4000 - np.prod(cos(x / sqrt(np.arange(1, len(x) + 1)))) + 1


_DEPTHS = np.array([1, 1.2, 3, 3.2])


@_on(0, 1, 3, least=-3.86278)
def hartmann_3(x: Any) -> Any:
    widths = np.array([[3, 10, 30], [0.1, 10, 35]] * 2)
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return -_DEPTHS @ exp(-np.sum(widths * (x - 1e-4 * np.array(centres)) ** 2, axis=1))


_WIDTHS = [
    [10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14],
    [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14],
]  # fmt: skip
_CENTRES = [
    [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
    [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
    [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
    [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
]  # fmt: skip


@_on(0, 1, 6, least=-3.32237)
def hartmann_6(x: Any, m: Any = np) -> Any:
    total = 0
    for i, depth in enumerate(_DEPTHS.tolist()):
        total -= depth * m.exp(-sum(_WIDTHS[i][j] * (x[j] - _CENTRES[i][j]) ** 2 for j in range(6)))
    return total


@_on(-6, 6, 2, count=4)
def himmelblau(x: Any, m: Any = np) -> Any:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


@_on(-10, 10, 2, least=-19.2085, count=4)
def holder_table(x: Any) -> Any:
    return -abs(math.sin(x[0]) * math.cos(x[1]) * math.exp(abs(1 - math.hypot(*x) / math.pi)))


@_on(0, 10, 2, least=-4.15581)
def langermann(x: Any) -> Any:
    gaps = ((x - np.array([[3, 5], [5, 2], [2, 1], [1, 4], [7, 9]])) ** 2).sum(1)
    return np.dot([1, 2, 5, 2, 3], exp(-gaps / pi) * cos(pi * gaps))


@_on(-10, 10, 5)
def levy(x: Any) -> Any:
    w = 1 + (x - 1) / 4
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2))
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


@_on(-10, 10, 2)
def matyas(x: Any) -> Any:
    return 0.26 * (x[0] ** 2 + x[1] ** 2) - 0.48 * x[0] * x[1]


@_on((-1.5, 4), (-3, 4), least=-1.913223)
def mccormick(x: Any) -> Any:
    return sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1


@_on(0, pi, 5, least=-4.687658)
def michalewicz(x: Any, m: Any = np) -> Any:
    return -sum(m.sin(x[i]) * m.sin((i + 1) / pi * x[i] ** 2) ** 20 for i in range(len(x)))


@_on(-3, 3, 3)
def perm(x: Any) -> Any:
    j = np.arange(1, 4)
    return sum(np.sum((j**i + 0.5) * ((x / j) ** i - 1)) ** 2 for i in (1, 2, 3))


@_on(-4, 5, 4)
def powell(x: Any) -> Any:
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


@_on(0, 4, 4, count=12)
def power_sum(x: Any) -> Any:
    return sum((np.sum(x**k) - b) ** 2 for k, b in enumerate([8, 18, 44, 114], 1))


@_on(-5.12, 5.12, 5)
def rastrigin(x: Any) -> Any:
    return 10 * len(x) + sum(v * v - 10 * math.cos(2 * math.pi * v) for v in x)


@_on(-5, 10, 5)
def rosenbrock(x: Any) -> Any:
    from scipy.optimize import rosen  # slow to import

    return rosen(x)


@_on(-100, 100, 2)
def salomon(x: Any) -> Any:
    return 1 - cos(2 * pi * np.linalg.norm(x)) + 0.1 * np.linalg.norm(x)


@_on(-100, 100, 2)
def schaffer_2(x: Any) -> Any:
    return 0.5 + (sin(x[0] ** 2 - x[1] ** 2) ** 2 - 0.5) / (1 + 0.001 * (x @ x)) ** 2


@_on(-100, 100, 2, least=0.292579, count=4)
def schaffer_4(x: Any) -> Any:
    return 0.5 + (cos(sin(abs(x[0] ** 2 - x[1] ** 2))) ** 2 - 0.5) / (1 + 0.001 * (x @ x)) ** 2


@_on(-500, 500, 4, least=-4 * 418.982887)
def schwefel(x: Any) -> Any:
    return -np.sum(x * sin(sqrt(np.abs(x))))


@_on(-100, 100, 3)
def schwefel_2_21(x: Any) -> Any:
    return max(abs(x))


@_on(-10, 10, 3)
def schwefel_2_22(x: Any) -> Any:
    return np.abs(x).sum() + np.abs(x).prod()


@_on(0, 10, 4, least=-10.1532)
def shekel(x: Any) -> Any:
    centres = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    return -np.sum(1 / (np.sum((x - centres) ** 2, axis=1) + np.array([0.1, 0.2, 0.2, 0.4, 0.4])))


@_on(-10, 10, 2, least=-186.7309088, count=18)
def shubert(x: Any, m: Any = np) -> Any:
    return math.prod(sum(k * m.cos(k + (k + 1) * v) for k in range(1, 6)) for v in x)


@_on(-5.12, 5.12, 3, count=0)
def step(x: Any) -> Any:
    return np.sum(np.floor(x + 0.5) ** 2)


@_on(-5, 5, 4, least=-4 * 39.166166)
def styblinski_tang(x: Any) -> Any:
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


@_on(-1, 1, 4)
def sum_of_powers(x: Any) -> Any:
    return sum(abs(v) ** (i + 2) for i, v in enumerate(x))


@_on(-1, 1, 2, least=-3.306868647)
def trefethen(x: Any) -> Any:
    a, b = x
    waves = exp(sin(50 * a)) + sin(60 * exp(b)) + sin(70 * sin(a)) + sin(sin(80 * b))
    return waves - sin(10 * (a + b)) + (a * a + b * b) / 4


@_on(-36, 36, 6, least=-50)
def trid(x: Any) -> Any:
    return np.sum((x - 1) ** 2) - np.sum(x[1:] * x[:-1])


@_on(0.25, 10, 2, least=-1, count=36)
def vincent(x: Any, m: Any = np) -> Any:
    return sum(m.sin(-10 * m.log(v)) for v in x) / len(x)


@_on(-5, 10, 4)
def zakharov(x: Any) -> Any:
    weighted = np.sum(0.5 * np.arange(1, len(x) + 1) * x)
    return np.sum(x**2) + weighted**2 + weighted**4
