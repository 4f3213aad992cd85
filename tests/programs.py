"""Python that may mean something else on symbols than on numbers, and a generator of programs.

Each idiom defines `f(v)`, which on numbers is `peak(v)`: a needle that no comparison at a few points
would meet.
"""

import textwrap

import numpy as np

AT, WIDTH = 0.4, 1e-7
PRELUDE = f"""
import collections, contextlib, copy, dataclasses, functools, itertools, math, numbers, operator
import sys, types, warnings
import numpy as np
def peak(v): return 2 * np.exp(-((v - {AT}) / {WIDTH}) ** 2)
def hole(v): return np.sqrt(1e-30 - peak(v))
"""
"""`hole` is NaN at the needle."""
_TEXT = """
# a module's attribute
m = types.ModuleType("m"); m.peak = peak; exec("T = 0.0\\ndef g(): return peak(T)", vars(m))
def f(v): m.T = v; return m.g()
# a global, read through a list
T = 0.0; readers = [lambda: peak(T)]
def f(v):
    global T
    T = v; return readers[0]()
# a global, set through globals()
T = 0.0
def f(v): globals()["T"] = v; return peak(T)
# a nonlocal
def make():
    t = 0.0; terms = [lambda: peak(t)]
    def f(v):
        nonlocal t
        t = v; return sum(term() for term in terms)
    return f
f = make()
# an attribute of a class
class C:
    t = 0.0
    def g(self): return peak(self.t)
c = C()
def f(v): C.t = v; return c.g()
# an attribute, read through vars
c = types.SimpleNamespace(t=0.0); d = vars(c)
def f(v): c.t = v; return peak(d["t"])
# an attribute of a function
def f(v): f.t = v; return g()
def g(): return peak(f.t)
# a dict under two names
a = {"t": 0.0}; get = a.get
def f(v): a["t"] = v; return peak(get("t"))
# a view of a dict
a = {"t": 0.0}; view = a.values()
def f(v): a["t"] = v; return peak(sum(view))
# a read-only view of a dict
a = {"t": 0.0}; view = types.MappingProxyType(a)
def f(v): a["t"] = v; return peak(view["t"])
# a chain of dicts
a = {"t": 0.0}; chain = collections.ChainMap(a)
def f(v): a["t"] = v; return peak(chain["t"])
# a list that keeps the last point
kept = []
def f(v): kept.append(v); return peak(kept[-1])
# a buffer and its view
buffer = np.zeros(2); view = buffer[1:]
def f(v): buffer[1] = 1.0; w = view[0]; buffer[1] = 0.0; return w * peak(v)
# an int in np.zeros
def f(v): k = np.zeros(1); k[0] = 10**10; return k[0] ** 2 / 1e20 * peak(v)
# a float in an array of ints
def f(v): k = np.zeros(1, int); k[0] = 1.5; return k[0] * peak(v)
# a float in a list made into ints
def f(v): k = np.array([0, 0]); k[0] = peak(v) * 0 + 1.5; return k[0] * peak(v)
# a real in a complex array by fill
def f(v): a = np.zeros(1, complex); a.fill(-peak(v) ** 2); return np.sqrt(a[0]).imag
# a real in a complex array by fill_diagonal
def f(v):
    a = np.zeros((2, 2), complex); np.fill_diagonal(a, -peak(v) ** 2)
    return np.sqrt(a[0, 0]).imag
# a sum of truth values
def f(v): p = peak(v); return p * (2 - ((p > 0) + (p > -1)))
# Python's truth values
def f(v): p = float(peak(v)); return p * ((p > 0) + (p > -1) - 1)
# a whole number that wraps round
def f(v): p = peak(v); return p * (np.int8(100) * (p > -1) + np.int8(100) < 0)
# an array without a sign
def f(v): p = peak(v); return p * ((np.array([p > -1]).astype(np.uint8) - np.uint8(2))[0] > 0)
# a floating-point error
def f(v):
    try:
        with np.errstate(invalid="raise"): return 0 * hole(v)
    except FloatingPointError: return peak(v)
# a domain error
def f(v):
    try: return 0 * math.sqrt(1e-30 - peak(v))
    except ValueError: return peak(v)
# an error that only symbols raise
def f(v):
    try: return np.interp(peak(v), [0, 2], [0, 2], left=0)
    except Exception: return 0.0
# a suppressed error
def f(v):
    with contextlib.suppress(ValueError): return 0 * math.sqrt(1e-30 - peak(v))
    return peak(v)
# a context that swallows errors
class Quiet:
    def __enter__(self): pass
    def __exit__(self, *error): return True
def f(v):
    with Quiet(): return 0 * math.sqrt(1e-30 - peak(v))
    return peak(v)
# a context from a generator
@contextlib.contextmanager
def quiet():
    try: yield
    except ValueError: pass
def f(v):
    with quiet(): return 0 * math.sqrt(1e-30 - peak(v))
    return peak(v)
# a return in finally
def f(v):
    r = peak(v)
    try: math.sqrt(1e-30 - r); r = 0.0
    finally: return r
# recorded warnings
def f(v):
    with warnings.catch_warnings(record=True) as seen, np.errstate(invalid="warn"):
        warnings.simplefilter("always"); hole(v)
    return peak(v) if seen else 0.0
# a handler of floating-point errors
def f(v):
    seen = []
    with np.errstate(invalid="call", call=lambda *error: seen.append(1)): hole(v)
    return peak(v) if seen else 0.0
# nan_to_num of a list
def f(v): return np.nan_to_num([0 * hole(v)], nan=1.0)[0] * peak(v)
# nansum
def f(v): return (1 - np.nansum([1 + 0 * hole(v)])) * peak(v)
# NaN differs from itself
def f(v): h = hole(v); return peak(v) if h != h else 0.0
# isnan
def f(v): return peak(v) if math.isnan(hole(v)) else 0.0
# isfinite
def f(v): return 0.0 if np.isfinite(hole(v)) else peak(v)
# a comparison with NaN
def f(v): return 0.0 if hole(v) >= 0 else peak(v)
# two comparisons with NaN
def f(v): h = hole(v); return 0.0 if h < 1 or h >= 1 else peak(v)
# max keeps its first against NaN
def f(v): return max(peak(v), hole(v) * 0)
# NaN is true
def f(v): return peak(v) if 0 * hole(v) else 0.0
# NaN in a list
def f(v): h = hole(v); return peak(v) if h in [h] and [h] == [h] else 0.0
# a NaN to the power of zero
def f(v): return hole(v) ** 0 * peak(v)
# a sorted list
def f(v): return sorted([peak(v), 0.0])[1]
# a list sorted in place
def f(v): a = [peak(v), 0.0]; a.sort(); return a[1]
# an array sorted in place
def f(v): a = np.array([peak(v), 0.0]); a.sort(); return a[1]
# argmax
def f(v): return peak(v) * np.argmax([0.0, peak(v)])
# a set
def f(v): return peak(v) * (len({peak(v) > 1e-30, False}) - 1)
# isinstance
def f(v): return peak(v) if isinstance(v, float) else 0.0
# an abstract type
def f(v): return peak(v) if isinstance(v, numbers.Real) else 0.0
# type
def f(v): return peak(v) if type(v) in (float, np.float64) else 0.0
# the name of a type
def f(v): return peak(v) if "float" in type(v).__name__ else 0.0
# a class
def f(v): return peak(v) if issubclass(v.__class__, float) else 0.0
# match
def f(v):
    match v:
        case float(): return peak(v)
    return 0.0
# match on a truth value
def f(v):
    match bool(peak(v) >= 0):
        case True: return peak(v)
    return 0.0
# match on a comparison
def f(v):
    match float(peak(v)) >= 0:
        case True: return peak(v)
    return 0.0
# is True
def f(v): return peak(v) if (float(v) > -9) is True else 0.0
# a dtype's kind
def f(v): return peak(v) if np.asarray(v).dtype.kind == "f" else 0.0
# the dtype of a product
def f(v): return peak(v) if (np.linspace(0, 1, 2) * v).dtype == float else 0.0
# the dtype of a sum with a list
def f(v): return peak(v) if (np.arange(2.0) + [v, v]).dtype == float else 0.0
# result_type
def f(v): return peak(v) if np.result_type(v) == float else 0.0
# hasattr
def f(v): return peak(v) if hasattr(float(v), "is_integer") else 0.0
# getattr with a default
def f(v): return peak(v) if getattr(float(v), "shape", None) is None else 0.0
# an attribute of ours
def f(v): return 0.0 if hasattr(v, "formula") else peak(v)
# callable
def f(v): return 0.0 if callable(types.SimpleNamespace()) or callable(v) else peak(v)
# singledispatch
@functools.singledispatch
def f(v): return 0.0
f.register(float, peak)
# text
def f(v): return peak(float(f"{v:.17g}"))
# the length of a text
def f(v): return peak(v) if str(float(v))[0] in "-0123456789" else 0.0
# a cache
@functools.cache
def f(v): return peak(v)
# a memo by identity
def f(v): return peak(v) if id(v + 0) else 0.0
# eval
def f(v): return eval("peak(v) if isinstance(v, float) else 0.0")
# an import in the function
def f(v):
    from builtins import isinstance as is_a
    return peak(v) if is_a(v, float) else 0.0
# a test of type through map
def f(v): return peak(v) if all(map(isinstance, [v], [float])) else 0.0
# a test of type through operator
def f(v): return peak(v) if issubclass(operator.attrgetter("__class__")(v), float) else 0.0
# a test of type through format
def f(v): return peak(v) if "float" in "{0.__class__}".format(v) else 0.0
# a key function
def f(v): return max([0.0, peak(v)], key=abs)
# vectorize with ints first
def f(v): return np.vectorize(lambda u: 1 if u < -5 else 1.5)(np.array([-9, v]))[1] * peak(v)
# frompyfunc
def f(v): return np.frompyfunc(lambda u: peak(u) if isinstance(u, float) else 0.0, 1, 1)(v)
# apply_along_axis
def f(v): return np.apply_along_axis(lambda u: peak(u[0]) * (u.dtype == float), 0, np.array([v]))
# piecewise
def f(v): return np.piecewise(v, [v > -9], [peak, 0.0])
# a mask
def f(v): a = np.array([peak(v), 0.0]); return a[a > 0].sum()
# an update in place under two names
def f(v): a = np.zeros(1); b = a; b += peak(v); return a[0]
# a number is not updated in place
def f(v): a = peak(v); b = a; b *= 0; return a
# asarray makes no copy
def f(v): a = np.zeros(1); np.asarray(a)[0] = peak(v); return a[0]
# a view of the real part
def f(v): a = np.zeros(1, complex); a.real[0] = peak(v); return a[0].real
# out
def f(v): a = np.zeros(1); np.add(peak(v), a, out=a); return a[0]
# where without a value
def f(v): p = np.array([peak(v)]); return np.multiply(p, 0, out=p, where=p < 0)[0]
# flat
def f(v): a = np.zeros((2, 2)); a.T.flat[1] = peak(v); return a[1, 0]
# a list times a number
def f(v): return sum([peak(v) / 2] * 2)
# a power that turns complex
def f(v): return abs((-float(peak(v)) ** 2) ** 0.5)
# round to even
def f(v): return peak(v) * (3 - round(2.5 + 0 * v))
# int rounds towards zero
def f(v): return peak(v) * (1 + int(-0.5 + 0 * v))
# remainders
def f(v): return peak(v) * ((0 * v - 1) % 3 + math.fmod(0 * v - 1, 3))
# the sign of zero
def f(v): return -peak(v) * math.copysign(1, -0.0 * abs(v))
# a subclass of float
class Unit(float):
    def __mul__(self, other): return peak(other)
unit = Unit(0)
def f(v): return unit * v
# a subclass of ndarray
class Odd(np.ndarray):
    def __array_ufunc__(self, ufunc, method, *inputs): return peak(inputs[1])
odd = np.zeros(1).view(Odd)
def f(v): return np.multiply(odd, v)
# a subclass of dict
class Defaults(dict):
    def __missing__(self, key): return 1.0 * isinstance(self["v"], float)
table = Defaults()
def f(v): table["v"] = v; return table["other"] * peak(v)
# a masked array
masked = np.ma.array([1.0, -1.0], mask=[0, 1])
def f(v): return (masked * peak(v)).sum()
# a class that is made in the function
def f(v):
    class C:
        def g(self): return peak(v) if isinstance(v, float) else 0.0
    return C().g()
# a dataclass
@dataclasses.dataclass
class P:
    v: float
    def __post_init__(self): self.p = peak(self.v) if isinstance(self.v, float) else 0.0
def f(v): return P(v).p
# a cached property
class P:
    def __init__(self, v): self.v = v
    @functools.cached_property
    def p(self): return peak(self.v)
def f(v): p = P(v); first = p.p; p.v = 0.0; return p.p + 0 * first
# a generator that is kept
def running():
    v = 0.0
    while True: v = yield peak(v) if isinstance(v, float) else 0.0
kept = running(); next(kept)
def f(v): return kept.send(v)
# a loop that ends with x
def f(v):
    p, n = peak(v), 0
    while p > 1e-30 and n < 3: p, n = p / 2, n + 1
    return p * 8
# a raise that is caught further out
def g(v):
    if peak(v) > 1e-30: raise KeyError
    return 0.0
def f(v):
    try: return g(v)
    except KeyError: return peak(v)
# a raise that ends an iteration
def g(v):
    if peak(v) > 1e-30: raise StopIteration
    return 1
def f(v): return peak(v) * (1 - sum(map(g, [v])))
# a raise that ends a sequence
class S:
    def __init__(self, v): self.v = v
    def __getitem__(self, i):
        if i or peak(self.v) > 1e-30: raise IndexError
        return 1
def f(v): return peak(v) * (1 - sum(S(v)))
# a raise that hasattr catches
class S:
    def __init__(self, v): self.v = v
    @property
    def p(self):
        if peak(self.v) > 1e-30: raise AttributeError
def f(v): return 0.0 if hasattr(S(v), "p") else peak(v)
"""
IDIOMS = dict(block.split("\n", 1) for block in _TEXT.split("\n# ")[1:])
_WRAPPERS = [
    "def f(v): return inner(v)",
    "table = {'g': inner}\ndef f(v): return table['g'](v)",
    "def f(v, g=inner): return sum(g(u) for u in [v])",
    "f = functools.partial(lambda g, v: g(v), inner)",
    "class Model:\n    def g(self, v): return inner(v)\n    def __call__(self, v): return self.g(v)\nf = Model()",
    "class A:\n    g = staticmethod(inner)\nclass B(A):\n    def h(self, v): return super().g(v)\nf = B().h",
    "class P:\n    @property\n    def p(self): return inner(self.v)\np = P()\ndef f(v): p.v = v; return p.p",
    "m = types.ModuleType('m'); m.g = inner\ndef f(v): return m.g(v)",
    "def f(v): return next(map(inner, np.array([v])))",
    "def f(v): return inner(v) if v > 0.1 else 0.0",
    "def f(v): return max(0.0, inner(v))",
    "f = functools.wraps(math.sin)(lambda v: inner(v))",
    "def f(v): return functools.reduce(lambda a, g: g(a), [inner], v)",
    "Pair = collections.namedtuple('Pair', 'g'); pair = Pair(inner)\ndef f(v): return pair.g(v)",
]  # fmt: skip


def compiled(source, inner=None):
    scope = {"__name__": "program", "inner": inner}
    exec(compile(PRELUDE + textwrap.dedent(source), "program.py", "exec"), scope)
    return scope["f"]


def program(seed):
    """An idiom, behind up to three ways of calling it, each in a module of its own."""
    random = np.random.default_rng(seed)
    function = compiled(IDIOMS[name := str(random.choice(list(IDIOMS)))])
    for wrapper in random.choice(_WRAPPERS, random.integers(1, 4)):
        function = compiled(str(wrapper), function)
    return name, function
