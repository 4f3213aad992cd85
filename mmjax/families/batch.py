"""The light search on blocks of problems, as one compiled program for all cores and devices."""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mmjax.core import versions
from mmjax.core.platform import cores, over_rows
from mmjax.drivers import programs
from mmjax.drivers.multistart import Multistart
from mmjax.families.family import Family, Indices
from mmjax.local.covariance import covariance
from mmjax.solve import posing
from mmjax.statement.agreement import Witness
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import Compiled
from mmjax.statement.constraints import Constraints
from mmjax.statement.forwarding import forwarding
from mmjax.statement.functions import Plain, Points
from mmjax.statement.losses import Loss
from mmjax.statement.outputs import Outputs
from mmjax.statement.readers import vector_of

_SEARCHES, _FOR_A_FIT = 4, 2  # side by side on one problem; fewer waste less when it is saturated
_ON_A_CORE, _NUMBERS, _MOST = 64, 2**24, 8192
"""A block's problems on a CPU. On an accelerator, the numbers in its Jacobians, and its most."""
_REGULAR = 1e-6  # the least sine between a fit's columns; the full search judges smaller ones


class Unbatchable(Exception):
    """The text completes "They were solved one by one, since ..."."""


class Block(NamedTuple):
    """What the light search has found, with a row for each problem."""

    points: Float[np.ndarray, "n k full"]
    values: Float[np.ndarray, "n k"]
    hits: Int[np.ndarray, "n k"]
    found_at: Int[np.ndarray, "n k"]
    covariance: Float[np.ndarray, "n k s s"]
    saturated: Bool[np.ndarray, " n"]
    barren: Bool[np.ndarray, " n"]
    """Whether it has found nothing, and many searches have ended in good order."""
    miss: Float[np.ndarray, "n full"]
    least: Float[np.ndarray, " n"]
    """The best point of all, and its value."""
    gap: Float[np.ndarray, " n"]
    """Values that are closer are equally good."""
    spent: Int[np.ndarray, " n"]
    njev: Int[np.ndarray, " n"]


class _Shape(NamedTuple):
    """What a program depends on, besides the function's code and its arrays' shapes."""

    multistart: Multistart
    free: tuple[int, ...]
    log: tuple[int, ...]
    loss: Loss | None
    """Of a fit."""
    rescaled: bool


def _to_user(shape: _Shape, pairs: Float[Array, "full 2"], u: Float[Array, " d"]) -> Array:
    if len(shape.free) == len(pairs) and not shape.log:
        return u
    logs, signs = np.isin(range(len(pairs)), shape.log), jnp.sign(pairs[:, 0])
    x = u[np.searchsorted(shape.free, range(len(pairs))).clip(max=len(u) - 1)]
    x = jnp.where(logs, signs * jnp.exp(signs * jnp.where(logs, x, 0)), x)
    return jnp.where(np.isin(range(len(pairs)), shape.free), x, pairs[:, 0])


def _solved(shape: _Shape, row: list[Array], budget: Array, repeats: Array, shared: Any) -> Block:
    traced, pairs, box, words, guesses, tol = shared
    function, loss = dataclasses.replace(traced, arguments=row).at, shape.loss
    to_user = functools.partial(_to_user, shape, pairs)

    def outputs(u: Array) -> Array:
        return (
            loss.softened(function(to_user(u)), jnp)
            if loss and loss.robust
            else function(to_user(u))
        )

    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    found = shape.multistart(outputs, box, key, budget, guesses, tol, repeats)
    rows, saturated = found.rows, found.saturated(repeats)
    points, errors = jax.vmap(to_user)(rows.points), jnp.zeros((len(rows.points), 0, 0))
    if loss:
        jacobians, residuals = jax.vmap(jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True))(
            points
        )
        jacobians = (
            jacobians * loss.weights(residuals, jnp)[..., None] if loss.robust else jacobians
        )
        free = jacobians if len(shape.free) == len(pairs) else jacobians[..., np.array(shape.free)]
        errors, sines = covariance(free, rows.found.value if shape.rescaled else None)
        widths = jnp.ptp(pairs, 1)[np.array(shape.free)]
        determined = (sines > _REGULAR) & (errors.diagonal(axis1=1, axis2=2) < widths**2).all(1)
        saturated &= (determined | ~rows.valid).all()
    sampled = jnp.minimum(shape.multistart.problem.sample, found.nfev)
    evidence = (
        saturated,
        found.is_barren(repeats),
        to_user(found.lowest.points),
        found.lowest.values,
    )
    counts = (
        found.tol + rows.found.noise.max(where=rows.valid, initial=0),
        found.nfev,
        (found.nfev - sampled) // 2,
    )
    return Block(points, rows.found.value, rows.hits, rows.found_at, errors, *evidence, *counts)


@functools.lru_cache(maxsize=16)
def _program(shape: _Shape, structure: Any, types: Any, device: Any, x64: bool) -> Future[Any]:
    def block(rows: list[Array], budgets: Array, repeats: Array, shared: Any) -> Block:
        return over_rows(lambda *own: _solved(shape, *own, repeats, shared), rows, budgets)

    where = jax.sharding.SingleDeviceSharding(device)
    arguments = structure.unflatten(jax.ShapeDtypeStruct(*each, sharding=where) for each in types)
    with versions.x64(x64), programs.own_promotion():
        lowered = jax.jit(block).lower(*arguments)
    pool = ThreadPoolExecutor(1)
    compiling = pool.submit(lowered.compile, programs.compiler_options())
    pool.shutdown(wait=False)
    return compiling


class Batch:
    """It compiles in the background from the moment that it is made."""

    def __init__(self, family: Family, rows: int) -> None:
        self._family, request, axes = family, family.request, family.request.axes
        read, fun = posing.reader_for(request), forwarding(family.fun, *request.args)

        def traced_at(index: int) -> Caller:
            args, own = (family.rows(index),), dataclasses.replace(vector_of(read) or read)
            plain = Plain(fun, args, axes, family.options["vectorized"], own)
            return Caller(plain, family.options["jit"], 1, repays=True).prepare(request.guesses)

        self._function = family.first_that_works(traced_at)
        compiled = self._function.compiled
        if compiled is None or compiled.traced.code.calls_back:
            raise Unbatchable(self._function.reason or "the function calls back into Python")
        self._compiled, free = compiled, tuple(axes.free.tolist())
        problem = posing.problem_for(
            request, Outputs(axes, Constraints([], axes), compiled.size, compiled)
        )
        loss = request.loss if request.fits else None
        searches = _FOR_A_FIT if request.fits else _SEARCHES
        shape = _Shape(
            Multistart(problem, searches, rows), free, axes.log, loss, request.sigma is None
        )
        numbers = compiled.size * max(rows * (len(free) + 1), problem.sample)
        self._length = max(min(_NUMBERS // numbers, _ON_A_CORE if compiled.on_cpu else _MOST), 1)
        self._devices = jax.local_devices()
        words = np.array(divmod(request.seed, 2**32), np.uint32)
        bare = dataclasses.replace(compiled.traced, arguments=[])
        shared = bare, axes.pairs, request.box, words, axes.to_search(request.guesses), request.tol
        with versions.x64(compiled.x64):
            self._shared = [
                jax.device_put(jax.tree.map(_fresh, shared), each) for each in self._devices
            ]
            leaves, structure = jax.tree.flatten(self._arguments(np.zeros(1, int), 0, 0, 0))
            types = tuple(
                (leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)) for leaf in leaves
            )
        try:
            self._programs = [
                _program(shape, structure, types, each, compiled.x64) for each in self._devices
            ]
        except Exception as error:
            raise Unbatchable(
                f"JAX could not differentiate the function ({type(error).__name__})"
            ) from error
        self._pool = ThreadPoolExecutor(max(cores(), len(self._devices)))

    def _arguments(
        self, indices: Indices, budget: int, repeats: int, device: int
    ) -> tuple[Any, ...]:
        rows = [array[np.resize(indices, self._length)] for array in self._family.arrays]
        budgets = np.int32(budget) * (np.arange(self._length) < len(indices))
        return rows, budgets, np.int32(repeats), self._shared[device]

    def search(
        self, indices: Indices, budget: int, repeats: int
    ) -> Iterator[tuple[Indices, Block]]:
        """In order. Only a few blocks are under way at a time."""

        def one(part: Indices, device: int) -> Block:
            with versions.x64(self._compiled.x64), versions.unchecked():
                block = self._programs[device].result()(
                    *self._arguments(part, budget, repeats, device)
                )
                return Block(*(np.asarray(array)[: len(part)] for array in block))

        waiting = collections.deque[tuple[Indices, Future[Block]]]()
        for number, start in enumerate(range(0, len(indices), self._length)):
            part = indices[start : start + self._length]
            waiting.append((part, self._pool.submit(one, part, number % len(self._devices))))
            if len(waiting) > 4 * max(cores(), len(self._devices)):
                yield waiting[0][0], waiting.popleft()[1].result()
        for part, future in waiting:
            yield part, future.result()

    def agrees(self, index: int, points: Points) -> bool:
        """Whether the real function gives what the traced one does, there and at two trial points."""
        plain = dataclasses.replace(self._function.plain, args=(self._family.rows(index),))
        traced = dataclasses.replace(self._compiled.traced, arguments=jax.tree.leaves(plain.args))
        witness = Witness(plain, Compiled(traced, self._compiled.x64, 1))
        try:
            return not witness.objection(plain.axes.trial_points(2)) and witness.confirms(points)
        except Exception:
            return False

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def _fresh(leaf: Any) -> Any:
    """See `versions.unshared_arrays`."""
    return leaf if isinstance(leaf, jax.Array) else np.array(leaf)
