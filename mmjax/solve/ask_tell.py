"""A search whose evaluations the user makes: on a simulator, a cluster or a bench."""

import json
import os
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np

from mmjax.algorithms import ALGORITHMS
from mmjax.core import versions
from mmjax.core.algorithm import Algorithm
from mmjax.core.shapes import Float
from mmjax.drivers import checkpoint
from mmjax.drivers.files import real_file
from mmjax.drivers.objective import real_values
from mmjax.drivers.stepping import DONE
from mmjax.solve import message, saving
from mmjax.solve.posing import problem_for, solver_for
from mmjax.solve.request import Method, Request
from mmjax.solve.result import Result, in_users_form, noted
from mmjax.statement.axes import Axes
from mmjax.statement.bounds import by_name, places
from mmjax.statement.constraints import Constraints
from mmjax.statement.discrete import OneOf
from mmjax.statement.outputs import Outputs
from mmjax.statement.workers import check_count

_GOAL = "ask/tell"


def _box_of(header: dict[str, Any], given: Any) -> dict[str, Any]:
    """The arguments that state a saved search's box and guesses."""
    setup, form = header["setup"], header.get("statement", {}).get("bounds", {})
    axes, levels = (
        Axes(np.array(setup["bounds"]), None, (), (), **form),
        dict(setup.get("discrete") or ()),
    )
    marked = [
        form.get("floats", False) and levels.get(axis) == 1 for axis in range(len(axes.bounds))
    ]
    bounds: Any = list(axes.bounds)
    for axis, own in levels.items():
        low, high = map(int, bounds[axis])
        if not marked[axis]:
            bounds[axis] = OneOf._of(own) if isinstance(own, list) else range(low, high + 1, own)
    if setup["names"]:
        names = {name: tuple(shape) for name, shape in setup["names"]}
        pairs = by_name(axes.bounds.T, names)
        bounds = {n: pairs[n] if names[n] else bounds[at.start] for n, at in places(names).items()}
    bounds = bounds[0] if axes.bare else bounds
    options = {name: [a // (1 + axes.complex) for a in setup[name]] for name in ("log", "periodic")}
    x0 = axes.coordinates(np.reshape(setup["x0"], (-1, len(axes.pairs))))
    return {"bounds": given or bounds, "x0": x0, "integrality": any(marked) and marked, **options}


class AskTell:
    """`minimize`, turned inside out. The arguments mean the same.

    `workers` is the number of evaluations that you can make at once: batches then keep them busy.

    Example:
        search = mmjax.AskTell([(-2, 2)], max_evals=500)
        while not search.done:
            search.tell([(x[0] ** 2 - 1) ** 2 for x in search.ask()])
        search.result()
    """

    def __init__(
        self,
        bounds: Any,
        method: Method = None,
        *,
        max_evals: int | None = None,
        seed: Any = 0,
        tol: float | None = None,
        local: bool = False,
        periodic: Sequence[int | str] | None = None,
        log: Sequence[int | str] | None = None,
        x0: Any = None,
        constraints: Any = (),
        patience: float | None = None,
        workers: int = 1,
        integrality: Any = None,
        rng: Any = None,
    ) -> None:
        request = self._request = Request.checked(
            _GOAL, bounds, method=method, max_evals=max_evals, seed=seed, tol=tol, local=local,
            periodic=periodic, log=log, x0=x0, constraints=constraints, patience=patience,
            integrality=integrality, rng=rng,
        )  # fmt: skip
        self._workers = check_count(workers)
        if request.constraints:
            versions.refuse_fork()
        self._outputs = Outputs(request.axes, Constraints(request.constraints, request.axes))
        self._solver = solver_for(request, problem_for(request, self._outputs), self._workers)
        self._position = self._solver.ready(self._solver.begin())
        self._asked = False

    @property
    def done(self) -> bool:
        """Whether the search has ended."""
        return self._position.phase == DONE

    @property
    def nfev(self) -> int:
        """The values told so far."""
        return self._position.spent

    def _points(self) -> Float[np.ndarray, "n d"]:
        return self._request.axes.to_user(self._solver.asked(self._position)[1])

    def ask(self) -> Any:
        """The next points to evaluate: an (n, D) array, (n,) for a bare pair, or n dicts for names.
        Where discrete axes are mixed with others, or hold categories, they are a list of n points.

        Until they are told, asking again gives the same ones.
        """
        if self.done:
            raise RuntimeError("the search is done: call result()")
        self._asked, axes = True, self._request.axes
        if axes.names is None and (axes.whole or not axes.levels):
            return axes.given(np.array(self._points()))
        return list(axes.each(np.array(self._points())))

    def tell(self, values: Any) -> None:
        """Give the values of the points last asked for, in their order; NaN for a failure."""
        if not self._asked or self._position.pending is None:
            raise RuntimeError("tell() is out of turn: call ask() first, and tell once per ask")
        points = self._points()
        checked = real_values(values, len(points), source="tell()")
        told = self._position.pending._replace(values=[*self._outputs.rows(points, checked)])
        self._position = self._solver.advance(self._position._replace(pending=told))
        self._asked = False

    def result(self) -> Result:
        """The distinct optima so far."""
        found = message.result(self._request, self._solver, self._position)
        notes = [*found._notes, *message.pinned(found, self._request)]
        return in_users_form(noted(found, notes), self._request.axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the search to a file, atomically, at any moment."""
        checkpoint.write(
            real_file(path), self._solver, self._position, self._request.setup,
            asked=self._asked, workers=self._workers,
            statement=saving.statement(self._request, self._outputs.constraints),
        )  # fmt: skip

    def __reduce__(self) -> NoReturn:
        raise TypeError("an AskTell cannot be pickled or copied: use save() and AskTell.load()")

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        method: type[Algorithm] | None = None,
        constraints: Any = (),
        bounds: Any = None,
    ) -> Self:
        """The search that was saved. A file holds no code: give any constraints again, and the
        class of an algorithm of your own, and the bounds if a `OneOf` holds objects."""
        stored = checkpoint.read(real_file(path))
        setup = stored.header["setup"]
        if setup.get("goal") != _GOAL:
            raise checkpoint.CheckpointError(
                f"{path} was not saved by AskTell: resume it with checkpoint= in its own call"
            )
        if bounds is None and '{"object":' in json.dumps(setup.get("discrete")):
            raise checkpoint.CheckpointError(
                f"{path} cannot hold the objects of a OneOf: give bounds= again"
            )
        try:
            algorithm, box = method or ALGORITHMS[setup["method"]], _box_of(stored.header, bounds)
            stated = {name: setup[name] for name in ("max_evals", "seed", "tol", "local")}
            search = cls(
                method=algorithm(**setup["settings"]), constraints=constraints,
                workers=stored.header.get("workers", 1), **stated, **box,
            )  # fmt: skip
        except (KeyError, TypeError, ValueError) as error:
            raise checkpoint.CheckpointError(
                f"{path} is damaged, or needs its algorithm's class as method= ({error})"
            ) from None
        checkpoint.check(stored, search._request.setup)
        saving.check(stored, search._request, search._outputs.constraints, ask=True)
        solver = search._solver
        search._position = solver.ready(checkpoint.restore(stored, solver, solver.begin()))
        search._asked = bool(stored.header.get("asked"))
        return search
