"""Deciding whether a user's function is compiled, and at which precision.

A function is always called for real first. That shows whether it computes with JAX, and fills its
caches with numbers before a tracer can get into them.
"""

import contextlib
import dataclasses
import functools
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core import versions
from mmjax.core.shapes import Float
from mmjax.drivers.tracing import is_numeric
from mmjax.proof.recording.vetting import Watch
from mmjax.statement.agreement import Witness, from_jax
from mmjax.statement.compiled import Compiled, traced_at
from mmjax.statement.functions import Plain, Points, Raised, Row, as_rows
from mmjax.statement.readers import vector_of

_TRIES = 20  # points at which a function is asked for the layout of its result
_TRIALS = 6  # points at which it is compared with its compiled form before a search,
_CONFIRMED = 64  # and optima after it
_WITH_LOOPS = 2  # of each, if it has JAX's loops, which a real call may compile anew


def _on_jax_arrays(fun: Callable[..., Any], x64: bool, *arguments: Any) -> Any:
    with versions.x64(x64 or versions.x64_enabled()):
        return fun(*jax.tree.map(lambda a: jnp.asarray(a) if is_numeric(a) else a, arguments))


def _compile(plain: Plain, evals: int, watch: Watch) -> Compiled:
    """In float64; or at the user's precision, if the function is bound to that."""
    if not versions.x64_enabled():
        try:
            with watch:
                traced = traced_at(plain, True)
            # A callback runs in a thread of its own, which has the user's precision. And a key
            # gives other random numbers at another precision.
            if not (traced.code.calls_back or traced.code.draws):
                return Compiled(traced, True, evals)
        except TypeError as error:
            if type(error).__module__.startswith("jax"):  # a tracer was misused, at any precision
                raise
        except Exception:
            pass
    with watch:
        traced = traced_at(plain, versions.x64_enabled())
    return Compiled(traced, versions.x64_enabled(), evals)


def _first_line(error: Exception) -> str:
    line = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".:")
    return f"{type(error).__name__}: {line if len(line) < 120 else line[:117] + '...'}"


@dataclasses.dataclass(eq=False)
class Caller:
    """A user's function, compiled if that repays itself and for as long as the real one agrees.

    JAX code always repays it, being slow and rough op by op. The choice is made at the first call.
    """

    plain: Plain
    jit: bool | None
    evals: int
    """About how often it will be called."""
    repays: bool = False
    """Whether plain code is worth compiling too."""
    sloped: bool = False
    """Whether JAX's derivative is wanted."""
    reason: str = ""
    """Why it is not compiled, if we tried."""
    fitted: Callable[[Plain], Plain] = lambda plain: plain
    """Gives the function with the reader that suits the layout of its result."""

    def __post_init__(self) -> None:
        self.undecided = self.jit is not False
        self.compiled: Compiled | None = None
        self.derivative: Compiled | Exception | None = None
        self.prepared: list[tuple[np.ndarray, Any]] = []
        """With discrete axes: the points at which it was first called, and what it returned."""
        self.uses_jax, self.watch = False, Watch()
        """It notes the code that JAX traces, for a proof to vet."""
        self.calls = 0
        """Those made from Python outside any batch. Unless it is compiled, they are evaluations."""

    @property
    def size(self) -> int:
        return self.plain.read.size

    def prepare(self, guesses: Points | None = None, most: int = _TRIES) -> "Caller":
        """Learn the layout of its result in at most `most` calls, and choose now."""
        vector, trials = vector_of(self.plain.read), self.plain.axes.trial_points(_TRIES)
        if guesses is not None:
            trials = np.concatenate([trials[:1], guesses, trials[1:]])
        trials = trials[np.sort(np.unique(trials, return_index=True, axis=0)[1])]
        unknown, uses_jax = vector is not None and vector.shape is None, False
        for point in trials[: min(most, _TRIES) if unknown else self.undecided]:
            returned = self._real(point)
            self.prepared += [(point, returned)] * bool(self.plain.axes.levels)
            uses_jax |= from_jax(returned)
            if vector is None or not unknown or vector.learn(returned, self.plain.one):
                break
        if vector is not None and vector.shape is None:
            vector.adopt(())  # it has given nothing but single NaNs
        self.plain = self.fitted(self.plain)
        if self.undecided:
            self._decide(uses_jax)
        return self

    def __call__(self, points: Points) -> Iterator[Row]:
        if self.undecided and len(points):
            return self._first(points)
        return (self.compiled or self.plain)(points)

    def _first(self, points: Points) -> Iterator[Row]:
        """The call that shows what kind of function it is gives the first row, if it is plain."""
        try:
            returned = self._real(points[0])
        except StopIteration as error:
            raise Raised(error) from None
        row = as_rows(self.plain.read(returned, self.plain.one, np))[0]
        if self.undecided:
            self._decide(from_jax(returned))
        if not self.compiled:
            yield row
        yield from self(points[not self.compiled :])

    def _real(self, point: Float[np.ndarray, " full"]) -> Any:
        self.calls += 1
        try:
            return self.plain.returned(point)
        except Exception as error:
            frames = traceback.walk_tb(error.__traceback__)
            in_jax = any(str(f.f_globals.get("__name__")).startswith("jax.") for f, _ in frames)
            if not (in_jax or isinstance(error, AttributeError | TypeError | AssertionError)):
                raise
            if not self.undecided or self.plain.axes.levels or not self._needs_jax_arrays(point):
                raise
        return self.plain.returned(point)

    def _needs_jax_arrays(self, point: Float[np.ndarray, " full"]) -> bool:
        """Whether it works on those, as `x.at[0]` does. If so, it gets them from now on."""
        for x64 in False, True:
            fun = functools.partial(_on_jax_arrays, self.plain.fun, x64)
            plain = dataclasses.replace(self.plain, fun=fun)
            try:
                if from_jax(plain.returned(point)):
                    self.plain = plain
                    return True
            except Exception:
                pass
        return False

    def _decide(self, uses_jax: bool) -> None:
        self.uses_jax = uses_jax
        if (uses_jax or self.jit or self.repays) and not self.plain.axes.levels:
            self.reason = self._try_compiling()
            if self.reason:
                self.compiled = self.derivative = None
        self.undecided = False

    def _try_compiling(self) -> str:
        try:
            compiled = _compile(self.plain, self.evals, self.watch)
            if not (self.jit or compiled.traced.code.reads_point):
                # A function that catches its own errors hands a tracer its fallback value.
                return "its trace did not depend on x"
            if self.sloped:
                self.derivative = _derivative(compiled)
            count = _WITH_LOOPS if compiled.traced.code.loops else _TRIALS
            trials = self.plain.axes.trial_points(count)
            compiled.block(trials)
        except Exception as error:
            if self.jit:
                error.add_note("jit=True needs a JAX function; jit=False calls it from Python.")
                raise
            return f"JAX could not trace it ({_first_line(error)})"
        self._witness = Witness(self.plain, compiled)
        objection = self._witness.objection(trials)
        self.compiled, self.calls = compiled, self.calls + self._witness.calls
        return objection

    def confirms(self, points: Points) -> bool:
        """Whether the real function agrees with the compiled one, wherever it does not raise."""
        assert self.compiled is not None
        for point in points[: _WITH_LOOPS if self.compiled.traced.code.loops else None]:
            with contextlib.suppress(Exception):
                if not self._witness.confirms(point[None]):
                    return False
        return True

    def refuted_at(self, optima: Points) -> bool:
        """Whether the real function disagrees there. If so, it is no longer compiled."""
        if self.compiled is None:
            return False
        count = min(len(optima), _WITH_LOOPS if self.compiled.traced.code.loops else _CONFIRMED)
        rows = np.linspace(0, len(optima) - 1, count).round().astype(int)
        if self._witness.confirms(optima[rows]):
            return False
        self.compiled, self.derivative, self.calls = None, None, 0
        self.reason = "its trace gave another value than a real call at an optimum"
        return True


def _derivative(compiled: Compiled) -> Compiled | Exception:
    try:
        return compiled.derivative()
    except Exception as error:
        return error
