"""What the pure searches return."""

from typing import Any, NamedTuple, Self

import jax

from mmjax.core.shapes import Array, Bool, Float, Int

_EXTRAS = "saturated", "params", "covariance", "stderr"


class _Fields(NamedTuple):
    points: Float[Array, "n full"]
    values: Float[Array, " n"]
    valid: Bool[Array, " n"]
    nfev: Int[Array, ""]
    found_at: Int[Array, " n"]
    """The evaluation count from which each row was reported."""
    history: Any
    """What the monitor recorded, or None."""


@jax.tree_util.register_pytree_with_keys_class
class Output(_Fields):
    """The padded end of a run. Only rows with `valid` are solutions.

    It unpacks as six fields. The light searches add attributes, which are None where they do not
    apply.
    """

    saturated: Any = None
    """Whether the search had stopped finding new solutions. That is evidence, and no proof."""
    params: Any = None
    """With named bounds, each parameter's values, a row for each of `points`."""
    covariance: Any = None
    stderr: Any = None

    def _replace(self, **changes: Any) -> Self:
        extras = vars(self) | {name: changes.pop(name) for name in _EXTRAS if name in changes}
        new = super()._replace(**changes)
        vars(new).update(extras)
        return new

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        names = self._fields + _EXTRAS
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names], None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> Self:
        count = len(cls._fields)
        return cls._make(parts[:count])._replace(**dict(zip(_EXTRAS, parts[count:], strict=True)))
