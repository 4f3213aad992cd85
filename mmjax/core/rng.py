"""Cheap random keys for use inside a run.

On the CPU, JAX's default generator runs as a loop of small kernels, which costs more than the rest
of a generation. Algorithms are handed keys of a counter-based generator that fuses instead: two
keyed rounds of the 32-bit finaliser of MurmurHash3 (Appleby). They work with all of `jax.random`
but `poisson`, which JAX has only for its own generators.
"""

import functools
import math
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core.platform import materialize
from mmjax.core.shapes import Array, Float, Int, PRNGKeyArray, UInt32

_GOLDEN = np.uint32(0x9E3779B9)


def _mix(word: UInt32[Array, "*n"]) -> UInt32[Array, "*n"]:
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def _hash(words: UInt32[Array, " 2"], counter: UInt32[Array, "*n"]) -> UInt32[Array, "*n"]:
    return _mix(_mix(counter * _GOLDEN + words[0]) ^ words[1])


def _counters(shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    return lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)


@jax.jit
def _fold_in(words: UInt32[Array, " 2"], data: Array) -> UInt32[Array, " 2"]:
    # The words are swapped and offset so that no key repeats what `_bits` or `_split` gives.
    counter = jnp.asarray(data, jnp.uint32) + _counters((2,)) * np.uint32(2**31)
    return materialize(_hash(words[::-1] + _GOLDEN, counter))


def _split(words: UInt32[Array, " 2"], shape: tuple[int, ...]) -> UInt32[Array, "... 2"]:
    return materialize(_hash(words, ~_counters((*shape, 2))))


def _bits(words: UInt32[Array, " 2"], width: int, shape: tuple[int, ...]) -> Array:
    low = _hash(words, _counters(shape))
    if width < 64:
        return low.astype(f"uint{width}")
    high = _hash(words, _counters(shape) + np.uint32(2**30))
    return (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)


_DEFINING = threading.Lock()  # threads trace side by side, and must agree on the type of a key


@functools.cache
def _implementation() -> Any:
    from jax.extend import random  # slow to import

    return random.define_prng_impl(
        key_shape=(2,),
        seed=lambda seed: _fold_in(jnp.zeros(2, jnp.uint32), seed),
        split=jax.jit(_split, static_argnums=1),
        random_bits=jax.jit(_bits, static_argnums=(1, 2)),
        fold_in=_fold_in,
        name="mmjax_hash",
        tag="mmh",
    )


def stream_from(key: Array) -> UInt32[Array, " 2"]:
    """The 64 bits that decide a run, from a JAX key of any kind."""
    data = jax.random.key_data(key)
    if data.ndim != 1:
        raise ValueError("key must be a single key; use jax.vmap to run a batch of keys")
    words = jnp.zeros(2, jnp.uint32)
    for word in data:
        words = _fold_in(words, word)
    return words


def key_at(stream: UInt32[Array, " 2"], step: Int[Array, ""]) -> PRNGKeyArray:
    """The key of one step of a run."""
    with _DEFINING:
        implementation = _implementation()
    return jax.random.wrap_key_data(_fold_in(stream, step), impl=implementation)


def normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Standard normal numbers. Drawn in float32, which is several times as fast and ample."""
    flat = jax.random.normal(key, (math.prod(shape),), jnp.float32)
    # Drawn flat and kept so: a short last axis would stop the kernel from vectorising.
    return materialize(flat).reshape(shape).astype(float)


def uniform(key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Float[Array, "..."]:
    """Uniform numbers in [0, 1), with 23 random bits."""
    return jax.random.uniform(key, shape, jnp.float32).astype(float)


def below(draw: Float[Array, "*n"], count: Int[Array, "..."] | int) -> Int[Array, "*n"]:
    """Turn uniform draws into integers in [0, count), or 0 where count is not positive."""
    return jnp.maximum(jnp.minimum((draw * count).astype(jnp.int32), count - 1), 0)
