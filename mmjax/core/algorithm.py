"""The one interface that every algorithm implements and every driver runs."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core.backends import Array, backend_of
from mmjax.core.box import Box
from mmjax.core.settings import checked
from mmjax.core.shapes import Bool, Float, Int, PRNGKeyArray


class Readings(NamedTuple):
    """What a batch gave besides its values, for an algorithm that asks for more."""

    outputs: Float[Array, "n m"]
    slopes: Float[Array, "k m d"]
    """The outputs' derivatives at the batch's first k rows, which have no value."""


class Evidence(NamedTuple):
    """What a run has seen of whether its list of optima is complete."""

    hits: Int[Array, "..."]
    """How many searches ended at each solution."""
    saturated: Bool[Array, ""]
    newest: Int[Array, ""]
    """The evaluations spent when the last new optimum was found."""
    adrift: Float[Array, ""]
    """The share of the searches since then that ended unconverged."""
    njev: Int[Array, ""]
    """Those of all evaluations that were derivatives."""
    miss: "Population"
    """The point that came nearest to being a root, or to being feasible."""
    ends: Float[Array, " n"]
    """The values at which searches ended, reported or not, in the order of `hits`."""
    errors: Float[Array, "... d"]
    """How far off each solution's coordinates may be."""
    singular: Bool[Array, "..."]
    noise: Float[Array, ""]
    """The scatter of one point's outputs, if they vary."""
    places: Float[Array, "n d"] | None = None
    """Where each of the `ends` is."""


class Task(NamedTuple):
    """All that an algorithm may know. `key` is fresh in every call."""

    box: Box
    key: PRNGKeyArray
    nfev: Int[Array, ""]
    max_evals: Int[Array, ""]
    evaluated: Bool[Array, " n"] | bool = False
    """In `accept`, the rows of the batch that were really evaluated."""
    readings: Readings | None = None

    @property
    def progress(self) -> Float[Array, ""]:
        """The share of the budget that is spent."""
        return self.nfev.astype(float) / self.max_evals.astype(float)


class Population(NamedTuple):
    """Points with their values, lower being better. An empty or failed row has the value +inf."""

    points: Float[Array, "n d"]
    values: Float[Array, " n"]

    @classmethod
    def empty(cls, n: int, dim: int) -> "Population":
        return cls(jnp.zeros((n, dim)), jnp.full(n, jnp.inf, float))

    def only(self, mask: Bool[Array, " n"]) -> "Population":
        """The same rows, emptied where `mask` does not hold."""
        xp = backend_of(self.values if isinstance(mask, np.ndarray | np.generic) else mask).xp
        return Population(self.points, xp.where(mask, self.values, jnp.inf))

    def write(self, rows: Int[Array, " m"], new: "Population") -> "Population":
        """With `rows` overwritten. Indices past the end are skipped."""
        return jax.tree.map(lambda old, update: old.at[rows].set(update, mode="drop"), self, new)


class Stage(NamedTuple):
    """One exchange with the objective, as two pure functions.

    `propose(state, task)` returns the state, a padded batch of points, and a mask (or True) that
    says which rows to evaluate. Put those rows first where you can: the CPU skips the rest.

    `accept(state, batch, task)` returns the next state. `batch` holds the points as evaluated,
    inside the box. Rows that were masked, past the budget or not finite have the value +inf.

    `repeat` is how often the stage runs in turn: a count, or a test of the state that is made
    before each time. `sparse` says that the live rows are scattered, so the CPU should gather them.
    `sloped` is internal: the first half of the rows ask for derivatives, and not for values.
    """

    propose: Callable[[Any, Task], tuple[Any, Float[Array, "n d"], Bool[Array, " n"] | bool]]
    accept: Callable[[Any, Population, Task], Any]
    repeat: int | Callable[[Any], Bool[Array, ""]] = 1
    sparse: bool = False
    sloped: bool = False

    @classmethod
    def interlude(cls, change: Callable[[Any, Task], Any]) -> "Stage":
        """A stage that evaluates nothing."""
        return cls(
            lambda state, task: (change(state, task), task.box.low[None][:0], False),
            lambda state, batch, task: state,
        )


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Algorithm(abc.ABC):
    """An optimiser that never calls the objective: a driver runs its stages.

    A subclass becomes a frozen dataclass and a pytree. Declare its settings with `size`,
    `size_range`, `choice` and `rate`. Its state is a pytree of fixed-shape arrays.
    """

    def __init_subclass__(cls) -> None:
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True, kw_only=True)(cls))  # type: ignore[arg-type]
        statics = [f.name for f in fields if f.metadata.get("static")]
        leaves = [f.name for f in fields if not f.metadata.get("static")]

        def flatten(self: Algorithm) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(self, n) for n in leaves], tuple(getattr(self, n) for n in statics)

        def unflatten(static: tuple[Any, ...], children: Any) -> Algorithm:
            # JAX rebuilds trees around placeholders, which the checks would refuse.
            self = object.__new__(cls)
            vars(self).update(zip(statics + leaves, (*static, *children), strict=True))
            return self

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __new__(cls, *_: Any, **settings: Any) -> Self:
        known = list(cls.defaults())
        if unknown := [name for name in settings if name not in known]:
            raise TypeError(
                f"{cls.__name__} has no setting {unknown[0]!r}; choose from {', '.join(known)}"
            )
        self = super().__new__(cls)
        vars(self)["_named"] = tuple(settings)
        return self

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            vars(self)[field.name] = checked(type(self).__name__, field, vars(self)[field.name])
        self.check()

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Each setting's default."""
        return {field.name: field.default for field in dataclasses.fields(cls)}  # type: ignore[arg-type]

    def settings(self) -> dict[str, Any]:
        """Each setting's value."""
        return {name: getattr(self, name) for name in self.defaults()}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return type(self)(**self.given() | changes)

    def given(self) -> dict[str, Any]:
        """The settings that were named when it was made; all, if JAX has rebuilt it."""
        return {name: getattr(self, name) for name in vars(self).get("_named", self.defaults())}

    def check(self) -> None:  # noqa: B027
        """Raise ValueError if the settings do not fit each other."""

    @abc.abstractmethod
    def init(self, task: Task) -> Any:
        """The state before any evaluation."""

    def opening(self) -> tuple[Stage, ...]:
        """The stages that run once, first."""
        return ()

    @abc.abstractmethod
    def generation(self) -> tuple[Stage, ...]:
        """The stages that repeat until the budget is spent."""

    def closing(self) -> tuple[Stage, ...]:
        """The stages that run once, last, on the evaluations that `reserve` holds back."""
        return ()

    def reserve(self, task: Task) -> Int[Array, ""] | int:
        """How many evaluations to hold back for `closing`."""
        return 0

    def satisfied(self, state: Any, task: Task) -> Bool[Array, ""] | bool:
        """Whether to end the generations before the budget is spent."""
        return False

    @abc.abstractmethod
    def solutions(self, state: Any, task: Task) -> Population:
        """What the algorithm would report now. Padding has the value +inf."""

    def found_at(self, state: Any, task: Task) -> Int[Array, "..."]:
        """The evaluation count from which each solution was reported, if that is kept."""
        return task.nfev

    def evidence(self, state: Any, task: Task) -> Evidence | None:
        """None if the algorithm keeps none."""
        return None

    def remarks(self, state: Any, task: Task) -> dict[str, Bool[Array, ""]]:
        """Members of `Remark`, or sentences for the message, each with whether it applies."""
        return {}
