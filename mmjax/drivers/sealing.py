"""A search as one closed program, inside whatever the caller wraps around it."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax.custom_batching import custom_vmap

from mmjax.core import versions
from mmjax.core.platform import accelerator_path, on_cpu
from mmjax.core.shapes import Array

T = TypeVar("T")
P = ParamSpec("P")
Program = Callable[..., list[Array]]
_CLOSURE = (
    "under vmap along a sharded axis, the function may not close over traced values: pass them "
    "in args, or use jax.shard_map"
)


def in_callers_mesh(function: Callable[P, T]) -> Callable[P, T]:
    """Arrays that it makes belong to the mesh of its arguments, as `jax.set_mesh` would have it."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        for leaf in jax.tree.leaves((arguments, options)):
            if isinstance(leaf, jax.core.Tracer) and jax.typeof(leaf).sharding.mesh.explicit_axes:
                with jax.sharding.use_abstract_mesh(jax.typeof(leaf).sharding.mesh):
                    return function(*arguments, **options)
        return function(*arguments, **options)

    return call


def _mapped(program: Program, in_turn: bool, batched: list[bool], *leaves: Any) -> list[Array]:
    def one(rows: list[Any]) -> list[Array]:
        return program(*(a if row is None else row for a, row in zip(leaves, rows, strict=True)))

    rows = [a if b else None for a, b in zip(leaves, batched, strict=True)]
    return jax.lax.map(one, rows) if in_turn else jax.vmap(one)(rows)


def _program(search: Callable[..., T], *arguments: Any) -> T:
    (leaves, structure), in_turn = jax.tree.flatten(arguments), on_cpu()
    closed, shapes = jax.make_jaxpr(search, return_shape=True)(*arguments)
    code, count = closed.jaxpr, len(closed.consts)
    closes_over_tracers = any(isinstance(each, jax.core.Tracer) for each in closed.consts)

    @custom_vmap
    def call(*leaves: Any) -> list[Array]:
        return jax.core.eval_jaxpr(code, leaves[:count], *leaves[count:])

    def afresh(*leaves: Any) -> list[Array]:
        """A traced program is bound to the mesh as it then was."""
        with contextlib.nullcontext() if in_turn else accelerator_path():
            return jax.tree.leaves(_program(search, *jax.tree.unflatten(structure, leaves[count:])))

    @call.def_vmap
    def rule(_: int, batched: list[bool], *leaves: Any) -> tuple[list[Array], list[bool]]:
        mapped = functools.partial(_mapped, call if in_turn else call.fun, in_turn, batched)
        shardings = [jax.typeof(a).sharding for a, b in zip(leaves, batched, strict=True) if b]
        if sharding := next((each for each in shardings if each.spec[0]), None):
            if closes_over_tracers:
                raise ValueError(_CLOSURE)
            own, along = (
                functools.partial(_mapped, afresh, in_turn, batched),
                jax.P(sharding.spec[0]),
            )
            specs = tuple(along if b else jax.P() for b in batched)
            options: Any = {"in_specs": specs, "out_specs": along, "check_vma": False}
            mapped = jax.shard_map(own, mesh=sharding.mesh, **options)
        outputs = mapped(*leaves)
        return outputs, [True] * len(outputs)

    flat = jax.jit(call, inline=True)(*jax.lax.stop_gradient([*closed.consts, *leaves]))
    return jax.tree.unflatten(jax.tree.structure(shapes), flat)


def sealed(
    search: Callable[..., T],
    objective: Callable[..., Array],
    point: Array,
    args: Any,
    *arguments: Any,
) -> T:
    """`search(lambda x: objective(x, *args), *arguments)`, where x is shaped as `point`.

    No derivative enters it, even through what the objective closes over. On a CPU, `vmap` makes a
    loop of it: a run then takes only its own branches, and fits the cache. Along an axis that is
    sharded, each device maps its own part.
    """
    # Only under a mesh, as JAX sorts the dicts that it rebuilds.
    leaves, structure = jax.tree.flatten(
        args if jax.sharding.get_abstract_mesh().explicit_axes else ()
    )
    traced = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}

    def whole(traced: dict[int, Array], *arguments: Any) -> T:
        given = dict(enumerate(leaves)) | traced
        own = jax.tree.unflatten(structure, given.values()) if traced else args
        return search(lambda x: objective(x, *own), *arguments)

    if jax.sharding.get_abstract_mesh().manual_axes:
        # Under `shard_map`, each loop would have to declare what differs between the devices.
        used = jax.make_jaxpr(lambda x: objective(x, *args))(point).consts
        return versions.unchecked_by_shard_map(
            lambda: _program(whole, traced, *arguments), (used, arguments)
        )
    return _program(whole, traced, *arguments)
