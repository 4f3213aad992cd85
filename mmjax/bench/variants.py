"""The contestants of an experiment: algorithms with their settings, and solvers in plain Python."""

import dataclasses
import inspect
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

import mmjax
from mmjax.algorithms import algorithm_class
from mmjax.bench.cases import Case, Solver
from mmjax.bench.plain import PlainSolver
from mmjax.bench.source import code_digests, imported

Contestant = str | type[mmjax.Algorithm] | mmjax.Algorithm | PlainSolver
Contestants = Contestant | Iterable[Contestant] | Mapping[str, Contestant]


@dataclasses.dataclass(frozen=True)
class Variant:
    """An algorithm with some settings given; the protocol may supply the population and `tol`."""

    label: str
    algorithm: type[mmjax.Algorithm]
    given: dict[str, Any]

    @property
    def name(self) -> str:
        return self.algorithm.__name__.lower()

    @property
    def code(self) -> dict[str, str]:
        return code_digests(self.algorithm)

    def build(self, case: Case) -> mmjax.Algorithm:
        defaults = self.algorithm.defaults()
        protocol: dict[str, Any] = {}
        if case.population is not None and defaults.get("population") is not None:
            protocol["population"] = case.population
        if case.tol is not None and "tol" in defaults and defaults["tol"] is None:
            protocol["tol"] = case.tol
        return self.algorithm(**protocol | self.given)

    def settings(self, case: Case) -> dict[str, Any]:
        return self.build(case).settings()

    def changes(self, case: Case) -> dict[str, Any]:
        """The given settings that are not what they would be anyway, in their canonical form."""
        own, usual = self.build(case), Variant("", self.algorithm, {}).build(case)
        return {
            name: getattr(own, name)
            for name in sorted(self.given)
            if name == "population" or getattr(own, name) != getattr(usual, name)
        }


@dataclasses.dataclass(frozen=True)
class Rival:
    """One of a suite's own solvers, or a user's in plain Python. It has no settings."""

    label: str
    name: str
    solver: Solver | PlainSolver

    @property
    def code(self) -> dict[str, str]:
        return {} if isinstance(self.solver, Solver) else code_digests(self.solver)

    def settings(self, case: Case) -> dict[str, Any]:
        return {}

    changes = settings


def spell(value: Any) -> str:
    """A setting's value as `--set` takes it."""
    return "-".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def _swept(value: Any) -> list[Any]:
    """A setting's values. A tuple is one value, a range of sizes."""
    if isinstance(value, np.ndarray | jax.Array | range):
        return np.ravel(np.asarray(value)).tolist()
    return value if isinstance(value, list) else [value]


def folder_name(label: str) -> str:
    return re.sub(r"[^\w=.+-]", "_", label).lstrip(".") or "_"


def _resolved(contestant: Any, rivals: Mapping[str, Solver]) -> Variant | Rival:
    """Under its usual label."""
    if isinstance(contestant, str) and ":" in contestant:
        if isinstance(contestant := imported(text := contestant), str):
            raise TypeError(f"{text} is a string, and no algorithm")
    elif isinstance(contestant, str):
        if (name := contestant.lower().replace("-", "_")) in rivals:
            return Rival(name, name, rivals[name])
        try:
            contestant = algorithm_class(contestant)
        except ValueError as error:
            raise ValueError(f"{', '.join([str(error), *rivals])}; or give module:name") from None
    if isinstance(contestant, mmjax.Algorithm):
        return Variant(type(contestant).__name__.lower(), type(contestant), contestant.given())
    if isinstance(contestant, type) and issubclass(contestant, mmjax.Algorithm):
        return Variant(contestant.__name__.lower(), contestant, {})
    try:
        if not isinstance(contestant, type):
            inspect.signature(contestant).bind(*range(4))
            inner = getattr(contestant, "func", contestant)
            name = getattr(inner, "__name__", type(inner).__name__).lower().strip("<>")
            return Rival(name, name, contestant)
    except (TypeError, ValueError):
        pass
    raise TypeError(
        "an algorithm is a name, an mmjax.Algorithm or its class, or a function "
        f"solver(fun, bounds, max_evals, seed); not {contestant!r}"
    )


def _sweep(each: Variant | Rival, lists: Mapping[str, list[Any]]) -> Iterator[Variant | Rival]:
    if isinstance(each, Rival):
        if lists:
            raise ValueError(f"{each.label} takes no settings; run it on its own")
        yield each
        return
    for values in itertools.product(*lists.values()):
        given = dict(zip(lists, values, strict=True))
        swept = "".join(f"_{name}={spell(given[name])}" for name in lists if len(lists[name]) > 1)
        label = each.label + re.sub(r"[^\w=.+-]", "", swept)
        yield Variant(label, each.algorithm, each.given | given)


def labelled(contestants: Contestants) -> list[tuple[str | None, Contestant]]:
    if isinstance(contestants, Mapping):
        return list(contestants.items())
    alone = isinstance(contestants, str | type) or not isinstance(contestants, Iterable)
    return [(None, each) for each in ([contestants] if alone else contestants)]  # type: ignore[union-attr, misc]


def variants(
    contestants: Iterable[tuple[str | None, Contestant]],
    settings: Mapping[str, Any],
    rivals: Mapping[str, Solver],
) -> list[Variant | Rival]:
    """Each algorithm with each combination of settings. A list is swept, and named in the label."""
    lists = {name: _swept(value) for name, value in settings.items()}
    found: dict[str, Variant | Rival] = {}
    for label, contestant in contestants:
        if label is not None and not (isinstance(label, str) and label.strip()):
            raise ValueError(f"a label must be a name, not {label!r}")
        each = _resolved(contestant, rivals)
        for one in _sweep(dataclasses.replace(each, label=label or each.label), lists):
            if (other := found.setdefault(folder_name(one.label).lower(), one)) != one:
                raise ValueError(
                    f"two algorithms would share the name {other.label!r}: give them labels that "
                    "differ in more than case and punctuation"
                )
    return list(found.values())
