"""Calling an objective and checking what it returns."""

from collections.abc import Callable, Iterator, ValuesView
from decimal import Decimal
from numbers import Rational
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core.arrays import indices, least, pack, places, take
from mmjax.core.platform import TILE, on_cpu
from mmjax.core.shapes import Array, Bool, Float

BatchFunction = Callable[[Float[Array, "n full"]], Float[Array, " n"]]


def _plain(returned: Any) -> Any:
    """Masked entries as NaN, and numbers that no array type holds, such as 10**20, as floats."""
    if isinstance(returned, list | tuple | ValuesView | Iterator):
        return [_plain(each) for each in returned]
    if isinstance(returned, np.ma.MaskedArray):
        return np.where(returned.mask, np.nan, returned.data)
    return float(returned) if isinstance(returned, Rational | Decimal) else returned


def refuse_tracers(given: Any) -> None:
    if isinstance(given, list | tuple | dict):
        for part in given.values() if isinstance(given, dict) else given[:200]:
            refuse_tracers(part)
    elif isinstance(given, jax.core.Tracer):
        raise TypeError(
            "minimize and its kin run in NumPy, so JAX cannot trace them. Under jit, vmap or grad, "
            "use run_minimize, run_roots or run_least_squares"
        )


def number_array(returned: Any, wanted: str, xp: Any, source: str, real: bool = True) -> Any:
    """What a function returned, as floats of any shape, or as complex numbers unless `real`."""
    try:
        values = None if returned is None else xp.asarray(_plain(returned))
    except (TypeError, ValueError, OverflowError):
        values = None
        refuse_tracers(returned if xp is np else ())
    if values is not None and values.dtype.kind == "c" and not real:
        return values.astype(complex)
    if values is None or not (
        values.dtype.kind in "iubf" or jnp.issubdtype(values.dtype, jnp.floating)
    ):
        kind = type(returned).__name__
        if values is not None and (values.ndim or values.dtype.kind == "c"):
            kind = f"values of type {values.dtype}"
        raise TypeError(f"{source} must give {wanted} (NaN for a failure), but gave {kind}")
    return values.astype(float)


def real_values(
    returned: Any, rows: int | None, xp: Any = np, source: str = "the objective"
) -> Any:
    """What an objective returned, as floats: one number, or `rows` of them for a batch."""
    wanted = "one real number" if rows is None else f"{rows} real numbers, one per point"
    values = number_array(returned, wanted, xp, source)
    fits = values.size == 1 if rows is None else values.shape in ((rows,), (rows, 1))
    if not fits:
        raise ValueError(f"{source} must give {wanted}, but gave shape {values.shape}")
    return values.reshape(() if rows is None else rows)


def as_args(args: Any) -> tuple[Any, ...]:
    """As in SciPy, anything but a tuple is a single argument."""
    return args if isinstance(args, tuple) else (args,)


def batched(fun: Callable[..., Any], args: tuple[Any, ...], vectorized: bool) -> BatchFunction:
    """A JAX objective as a checked function of a batch."""
    if vectorized:
        return lambda points: real_values(fun(points, *args), len(points), jnp)
    return jax.vmap(lambda point: real_values(fun(point, *args), None, jnp))


def evaluate(
    function: BatchFunction,
    points: Float[Array, "n full"],
    mask: Bool[Array, " n"],
    sparse: bool = False,
) -> Float[Array, " n"]:
    """The values of at least the rows in `mask`."""
    if not on_cpu():
        return function(points)
    n = len(points)
    if sparse:
        rows, count = pack(mask)
        values = evaluate(function, take(points, rows), indices(n) < count)
        return take(values, places(mask))
    # One tile shape for every stage: the objective is traced once, and its kernels are shared.
    padded = jnp.concatenate([points, jnp.broadcast_to(points[0], (-n % TILE, points.shape[1]))])
    live = n - least(jnp.where(mask, n - 1 - indices(n), n))

    def tile(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        at, values = carry
        rows = lax.dynamic_slice_in_dim(padded, at, TILE, allow_negative_indices=False)
        values = lax.dynamic_update_slice(
            values, function(rows), [at], allow_negative_indices=False
        )
        return at + TILE, values

    start = jnp.int32(0), jnp.zeros(len(padded), points.dtype)
    return lax.while_loop(lambda carry: carry[0] < live, tile, start)[1][:n]
