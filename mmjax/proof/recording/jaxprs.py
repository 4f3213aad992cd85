"""A jaxpr, run on arrays of symbols and of numbers. NumPy does the work, so nothing compiles."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mmjax.core import versions
from mmjax.proof.graph import Unfollowable
from mmjax.proof.recording.arrays import as_symbols, objects, symbol_in
from mmjax.proof.recording.routines import where
from mmjax.proof.recording.substitutes import special

_MOST_TURNS = 1000  # of a loop
_CALLS = {
    "jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat",
    "remat2", "checkpoint", "eval_jaxpr",
}  # fmt: skip
_SAME_NAME = """add abs sign floor ceil square sqrt cbrt exp exp2 expm1 log log2 log1p sin cos
    tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh pow real imag conj"""


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    "add_any": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "rem": np.fmod,
    "neg": np.negative, "min": np.minimum, "max": np.maximum, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal, "eq": np.equal, "ne": np.not_equal,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "not": np.invert,
    "erf": special("erf"), "erfc": special("erfc"), "logistic": special("expit"),
    "rsqrt": lambda x: x**-0.5,
    "one_minus_square": lambda x: 1 - x**2,
    "polynomial": lambda x, *terms: functools.reduce(lambda total, a: total * x + a, terms[::-1]),
    **dict.fromkeys(["fma", "fmuladd"], lambda a, b, c: a * b + c),
    "complex": lambda a, b: a + 1j * b,
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    **dict.fromkeys(["copy", "copy_p", "stop_gradient", "device_put", "stage"], lambda x: x),
}  # fmt: skip
_REDUCERS: dict[str, Any] = {
    "sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum,
    "and": np.logical_and, "or": np.logical_or,
}  # fmt: skip


def _known(x: Any, what: str) -> np.ndarray:
    if symbol_in(x) is not None:
        raise Unfollowable(f"{what} that depends on x cannot be followed")
    return np.asarray(x)


def _select(which: Any, *cases: Any, **_: Any) -> Any:
    if symbol_in(which) is None and symbol_in(cases) is None:
        return np.choose(which.astype(int), cases)
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = where(which if len(cases) == 2 else which == number, case, chosen)
    return chosen


def _broadcast(x: Any, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    lengths = np.ones(len(shape), int)
    lengths[list(broadcast_dimensions)] = x.shape
    return np.broadcast_to(x.reshape(lengths), shape)


def _slice(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    return x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]


def _window(shape: Any, starts: Any, sizes: Any) -> tuple[Any, ...]:
    first = np.clip(_known(starts, "an index").astype(int), 0, np.subtract(shape, sizes))
    return *map(slice, first, first + sizes), ...


def _updated(x: Any, update: Any, *starts: Any, **_: Any) -> Any:
    x = objects(x).copy()
    x[_window(x.shape, starts, update.shape)] = objects(update)
    return x


def _pad(x: Any, value: Any, *, padding_config: Any, **_: Any) -> Any:
    x = objects(x)
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(x.shape[axis]) * (between + 1)
        length = (places[-1] + 1 if len(places) else before) + after
        inside, x = (places >= 0) & (places < length), np.moveaxis(x, axis, 0)
        padded = np.broadcast_to(objects(value), (length, *x.shape[1:])).copy()
        padded[places[inside]] = x[inside]
        x = np.moveaxis(padded, 0, axis)
    return x


def _dot(a: Any, b: Any, *, dimension_numbers: Any, **_: Any) -> Any:
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers
    left, right = list(range(a.ndim)), list(range(a.ndim, a.ndim + b.ndim))
    for i, j in zip((*summed_a, *batch_a), (*summed_b, *batch_b), strict=True):
        right[j] = i
    kept = [*batch_a, *(i for i in left if i not in right), *(j for j in right if j >= a.ndim)]
    return np.einsum(objects(a), left, objects(b), right, kept)


def _places(
    shape: Any, indices: Any, layout: Any, window: Any, skipped: Any, mapped: Any, sizes: Any
) -> tuple[np.ndarray, ...]:
    """The operand's index for each entry of a gather's result, or of a scatter's updates."""
    grid, indices = np.indices(layout), _known(indices, "an index")
    starts = indices[tuple(g for axis, g in enumerate(grid) if axis not in window)]
    places = np.zeros((len(shape), *layout), int)
    places[[axis for axis in range(len(shape)) if axis not in skipped]] = grid[list(window)]
    for column, axis in enumerate(mapped):
        if ((starts[..., column] < 0) | (starts[..., column] > shape[axis] - sizes[axis])).any():
            raise Unfollowable("an index beyond the end of an array cannot be followed")
        places[axis] += starts[..., column]
    return tuple(places)


def _unbatched(numbers: Any) -> Any:
    if numbers.operand_batching_dims:
        raise Unfollowable("an index under jax.vmap cannot be followed")
    return numbers


def _gather(x: Any, indices: Any, *, result: Any, slice_sizes: Any, **params: Any) -> Any:
    numbers = _unbatched(params["dimension_numbers"])
    axes = numbers.offset_dims, numbers.collapsed_slice_dims, numbers.start_index_map
    return objects(x)[_places(x.shape, indices, result.shape, *axes, slice_sizes)]


def _scatter(combine: Callable[[Any, Any], Any] | None) -> Callable[..., Any]:
    def scatter(x: Any, indices: Any, updates: Any, **params: Any) -> Any:
        numbers, sizes = _unbatched(params["dimension_numbers"]), np.ones(x.ndim, int)
        window, skipped = numbers.update_window_dims, numbers.inserted_window_dims
        sizes[[a for a in range(x.ndim) if a not in skipped]] = [updates.shape[a] for a in window]
        mapped, x = numbers.scatter_dims_to_operand_dims, objects(x).copy()
        places = _places(x.shape, indices, updates.shape, window, skipped, mapped, sizes)
        flat = list(zip(*(place.flat for place in places), strict=True))
        if combine is None and len(set(flat)) < len(flat):
            raise Unfollowable("two values for one entry of an array cannot be followed")
        for place, update in zip(flat, objects(updates).flat, strict=True):
            x[place] = combine(x[place], update) if combine else update
        return x

    return scatter


def _reduce(ufunc: np.ufunc, x: Any, *, axes: Any, **_: Any) -> Any:
    return ufunc.reduce(x, axis=tuple(axes))


def _accumulate(ufunc: np.ufunc, x: Any, *, axis: int, reverse: bool, **_: Any) -> Any:
    order = (slice(None),) * axis + (slice(None, None, -1 if reverse else 1),)
    return ufunc.accumulate(x[order], axis=axis)[order]


def _convert(x: Any, *, new_dtype: Any, **_: Any) -> Any:
    if symbol_in(x) is None:
        return x.astype(new_dtype)
    return (x if np.dtype(new_dtype).kind in "bc" else x.real).astype(new_dtype)


def _iota(*, shape: Any, dimension: int, **_: Any) -> Any:
    return np.indices(shape)[dimension]


def _cond(which: Any, *operands: Any, branches: Any, **_: Any) -> Any:
    if symbol_in(which) is None:
        return _call(branches[int(np.clip(which, 0, len(branches) - 1))], operands)
    results = zip(*(_call(branch, operands) for branch in branches), strict=True)
    return [_select(which, *cases) for cases in results]


def _while(*operands: Any, cond_nconsts: int, body_nconsts: int, **params: Any) -> Any:
    split = cond_nconsts + body_nconsts
    for_cond, for_body, state = (
        operands[:cond_nconsts],
        operands[cond_nconsts:split],
        operands[split:],
    )
    for _ in range(_MOST_TURNS):
        if not _known(_call(params["cond_jaxpr"], [*for_cond, *state])[0], "a loop's end"):
            return state
        state = tuple(_call(params["body_jaxpr"], [*for_body, *state]))
    raise Unfollowable(f"a loop of more than {_MOST_TURNS:,} turns cannot be followed")


def _scan(*operands: Any, length: int, reverse: bool, jaxpr: Any, **params: Any) -> Any:
    if length > _MOST_TURNS:
        raise Unfollowable(f"a loop of more than {_MOST_TURNS:,} turns cannot be followed")
    fixed, carried = versions.scan_counts(params)
    state, rows, order = list(operands[fixed : fixed + carried]), [], -1 if reverse else 1
    for turn in range(length)[::order]:
        given = [x[turn, ...] for x in operands[fixed + carried :]]
        results = _call(jaxpr, [*operands[:fixed], *state, *given])
        state = results[:carried]
        rows.append([objects(x) for x in results[carried:]])
    return [*state, *(np.stack(column[::order]) for column in zip(*rows, strict=True))]


_RULES: dict[str, Callable[..., Any]] = {
    **{f"reduce_{name}": functools.partial(_reduce, f) for name, f in _REDUCERS.items()},
    **{f"cum{name}": functools.partial(_accumulate, f) for name, f in _REDUCERS.items()},
    "integer_pow": lambda x, *, y, **_: x**y,
    "round": lambda x, *, rounding_method, **_: (
        np.rint(x) if rounding_method else np.sign(x) * np.floor(abs(x) + 0.5)
    ),
    "select_n": _select,
    "convert_element_type": _convert,
    "iota": _iota,
    "dot_general": _dot,
    "broadcast_in_dim": _broadcast,
    "reshape": lambda x, *, new_sizes, dimensions, **_: (
        x if dimensions is None else x.transpose(dimensions)
    ).reshape(new_sizes),
    "squeeze": lambda x, *, dimensions, **_: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, *, permutation, **_: x.transpose(permutation),
    "rev": lambda x, *, dimensions, **_: np.flip(x, tuple(dimensions)),
    "tile": lambda x, *, reps, **_: np.tile(x, reps),
    "concatenate": lambda *xs, dimension, **_: np.concatenate([*map(objects, xs)], dimension),
    "stack": lambda *xs, axis, **_: np.stack([*map(objects, xs)], axis),
    "unstack": lambda x, *, axis, **_: list(np.moveaxis(objects(x), axis, 0)),
    "split": lambda x, *, sizes, axis, **_: np.split(objects(x), np.cumsum(sizes)[:-1], axis),
    "slice": _slice,
    "dynamic_slice": lambda x, *at, slice_sizes, **_: x[_window(x.shape, at, slice_sizes)],
    "dynamic_update_slice": _updated,
    "pad": _pad,
    "gather": _gather,
    "scatter": _scatter(None),
    **{f"scatter{c}{name}": _scatter(_ELEMENTWISE[name]) for name in ("add", "mul") for c in "-_"},
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}


def _results(equation: Any, args: list[Any]) -> Any:
    name, params, result = equation.primitive.name, equation.params, equation.outvars[0].aval
    symbolic, whole = symbol_in(args) is not None, np.issubdtype(result.dtype, np.integer)
    if name in _CALLS:
        return _call(params.get("jaxpr") or params["call_jaxpr"], args)
    # Division and conversion round whole numbers, where symbols would not.
    rounds = name == "div" or (
        symbolic
        and name == "convert_element_type"
        and equation.invars[0].aval.dtype.kind not in "bi"
    )
    if not (whole and rounds):
        if name in _ELEMENTWISE and len(equation.outvars) == 1:
            return _ELEMENTWISE[name](*args)
        if name in _RULES:
            return _RULES[name](*args, result=result, **params)
    if symbolic:
        raise Unfollowable(
            f"JAX's operation {name}{' to whole numbers' * whole} cannot be followed"
        )
    with versions.x64():  # or JAX would round a float64 trace's constants to float32
        return equation.primitive.bind(*args, **params)


def _typed(x: Any, variable: Any) -> Any:
    if symbol_in(x) is not None:
        return as_symbols(x)
    return np.asarray(x).astype(variable.aval.dtype)


def _call(called: Any, args: Sequence[Any]) -> list[Any]:
    return run(getattr(called, "jaxpr", called), getattr(called, "consts", ()), args)


def run(jaxpr: Any, constants: Sequence[Any], args: Sequence[Any]) -> list[Any]:
    inputs = zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *args], strict=True)
    known = {variable: _typed(x, variable) for variable, x in inputs}

    def read(variable: Any) -> Any:
        return _typed(variable.val, variable) if hasattr(variable, "val") else known[variable]

    for equation in jaxpr.eqns:
        if equation.outvars:  # one without results only prints or checks
            results = _results(equation, [*map(read, equation.invars)])
            results = results if isinstance(results, list | tuple) else [results]
            for variable, x in zip(equation.outvars, results, strict=True):
                known[variable] = _typed(x, variable)
    return [*map(read, jaxpr.outvars)]
