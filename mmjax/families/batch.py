"""A family's function, traced and checked; and its blocks, spread over all cores and devices."""

import collections
import copy
import dataclasses
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import jax
import numpy as np

from mmjax.core import versions
from mmjax.core.platform import cores
from mmjax.drivers.findings import Patience
from mmjax.drivers.multistart import Multistart
from mmjax.families.family import Family, Indices
from mmjax.families.program import Block, Patiences, Plan, program
from mmjax.solve import posing
from mmjax.statement.agreement import Witness
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import Compiled
from mmjax.statement.constraints import Constraints
from mmjax.statement.forwarding import forwarding
from mmjax.statement.functions import Plain, Points
from mmjax.statement.outputs import Outputs
from mmjax.statement.readers import vector_of

_SEARCHES, _FOR_A_FIT = 4, 2  # side by side on one problem; fewer waste less when it is saturated
_ON_A_CORE, _ON_A_DEVICE, _NUMBERS = 64, 8192, 2**24  # a block's problems; and its Jacobians' size
_HINTS = 8  # the most starts that a problem takes from others
Hints = Mapping[int, Points]
"""Where each problem is to start first; or empty."""


class Unbatchable(Exception):
    """The text completes "They were solved one by one, since ..."."""


def _traced(family: Family, index: int) -> Caller:
    """Residuals are traced as they are before any loss, which their errors need."""
    request, options, read = family.request, family.options, posing.reader_for(family.request)
    fun, read = forwarding(family.fun, *request.args), copy.copy(vector_of(read) or read)
    plain = Plain(fun, (family.rows(index),), request.axes, options["vectorized"], read)
    return Caller(plain, options["jit"], 1, repays=True).prepare(request.guesses)


class Batch:
    """A context. It compiles in the background from the moment that it is made."""

    def __init__(self, family: Family, rows: int) -> None:
        self._family, request, axes = family, family.request, family.request.axes
        function = family.first_that_works(lambda index: _traced(family, index))
        if (compiled := function.compiled) is None or compiled.traced.code.calls_back:
            raise Unbatchable(function.reason or "the function calls back into Python")
        self._plain, self._compiled, self._hints = function.plain, compiled, min(rows, _HINTS)
        outputs = Outputs(axes, Constraints([], axes), compiled.size, compiled)
        problem, free = posing.problem_for(request, outputs), tuple(axes.free.tolist())
        multistart = Multistart(problem, _FOR_A_FIT if request.fits else _SEARCHES, rows)
        loss = request.loss if request.fits else None
        plan = Plan(multistart, free, axes.log, loss, not request.absolute)
        most = _NUMBERS // (compiled.size * max(rows * (len(free) + 1), problem.sample))
        self._length = max(min(most, _ON_A_CORE if compiled.on_cpu else _ON_A_DEVICE), 1)

        bare, devices = dataclasses.replace(compiled.traced, arguments=[]), jax.local_devices()
        words = np.array(divmod(request.seed, 2**32), np.uint32)
        shared = bare, axes.pairs, request.box, words, axes.to_search(request.guesses), request.tol
        # Copies, for the reason given at `versions.unshared_arrays`.
        shared = jax.tree.map(lambda a: a if isinstance(a, jax.Array) else np.array(a), shared)
        with versions.x64(compiled.x64):
            self._shared = [jax.device_put(shared, device) for device in devices]
            patiences, own = (
                (Patience(*np.zeros(2, np.int32)),) * 2,
                self._own(np.zeros(1, int), {}, 0),
            )
            leaves, structure = jax.tree.flatten((patiences, shared, own))
            types = tuple((a.shape, jax.dtypes.canonicalize_dtype(a.dtype)) for a in leaves)
        try:
            self._programs = [program(plan, structure, types, d, compiled.x64) for d in devices]
        except Exception as error:
            raise Unbatchable(f"JAX could not differentiate it ({type(error).__name__})") from error
        self._threads = max(cores(), len(devices))
        self._pool = ThreadPoolExecutor(self._threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _own(self, indices: Indices, known: Hints, budget: int) -> Any:
        """Each problem's row, hints and budget. The padding has no budget."""
        axes, padded = self._family.request.axes, np.resize(indices, self._length)
        hints = np.full((self._length, self._hints, len(axes.free)), np.nan)
        for row, index in enumerate(indices.tolist() if known else ()):
            own = axes.to_search(known[index][: self._hints])
            hints[row, self._hints - len(own) :] = own
        budgets = np.int32(budget) * (np.arange(self._length) < len(indices))
        return [array[padded] for array in self._family.arrays], hints, budgets

    def search(
        self, indices: Indices, hints: Hints, budget: int, patiences: Patiences
    ) -> Iterator[tuple[Indices, Block]]:
        """In order. Only a few blocks are under way at a time."""

        def one(part: Indices, device: int) -> Block:
            run, own = self._programs[device].result(), self._own(part, hints, budget)
            with versions.x64(self._compiled.x64), versions.unchecked():
                block = run(jax.tree.map(np.int32, patiences), self._shared[device], own)
                return Block(*(np.asarray(array)[: len(part)] for array in block))

        waiting = collections.deque[tuple[Indices, Future[Block]]]()
        for number, start in enumerate(range(0, len(indices), self._length)):
            part = indices[start : start + self._length]
            waiting.append((part, self._pool.submit(one, part, number % len(self._programs))))
            if len(waiting) > 4 * self._threads:
                yield waiting[0][0], waiting.popleft()[1].result()
        for part, future in waiting:
            yield part, future.result()

    def agrees(self, index: int, points: Points) -> bool:
        """Whether the real function gives what its trace does, there and at two trial points."""
        plain = dataclasses.replace(self._plain, args=(self._family.rows(index),))
        traced = dataclasses.replace(self._compiled.traced, arguments=jax.tree.leaves(plain.args))
        witness = Witness(plain, Compiled(traced, self._compiled.x64, 1))
        try:
            return not witness.objection(plain.axes.trial_points(2)) and witness.confirms(points)
        except Exception:
            return False
