"""Annotations with shapes, in jaxtyping's notation: `Float[Array, "n d"]`.

To a type checker, jaxtyping's own names are `Annotated` too. Nothing checks shapes at run time,
and that library would add a tenth to the time of a first answer.
"""

from typing import Annotated as Bool
from typing import Annotated as Complex
from typing import Annotated as Float
from typing import Annotated as Inexact
from typing import Annotated as Int
from typing import Annotated as Shaped
from typing import Annotated as UInt32

from jax import Array
from jax import Array as PRNGKeyArray
from jax.typing import ArrayLike

__all__ = [
    "Array", "ArrayLike", "Bool", "Complex", "Float", "Inexact", "Int", "PRNGKeyArray", "Shaped",
    "UInt32",
]  # fmt: skip
