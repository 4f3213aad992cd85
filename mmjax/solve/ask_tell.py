"""A search whose evaluations the user makes: on a simulator, a cluster or a bench."""

import os
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
from jaxtyping import Float

from mmjax.algorithms import ALGORITHMS
from mmjax.core import versions
from mmjax.core.algorithm import Algorithm
from mmjax.drivers import checkpoint
from mmjax.drivers.files import real_file
from mmjax.drivers.objective import real_values
from mmjax.drivers.stepping import DONE
from mmjax.solve import message, saving
from mmjax.solve.posing import problem_for, solver_for
from mmjax.solve.request import Method, Request
from mmjax.solve.result import Result, in_users_form
from mmjax.statement.axes import Axes
from mmjax.statement.bounds import by_name
from mmjax.statement.constraints import Constraints
from mmjax.statement.outputs import Outputs
from mmjax.statement.workers import check_count

_GOAL = "ask/tell"


def _box_of(header: dict[str, Any]) -> dict[str, Any]:
    """The arguments that state a saved search's box and guesses."""
    setup, form = header["setup"], header.get("statement", {}).get("bounds", {})
    axes = Axes(np.array(setup["bounds"]), None, (), (), **form)
    bounds: Any = axes.bounds[0] if axes.bare else axes.bounds
    if setup["names"]:
        bounds = by_name(bounds.T, {name: tuple(shape) for name, shape in setup["names"]})
    options = {name: [a // (1 + axes.complex) for a in setup[name]] for name in ("log", "periodic")}
    x0 = axes.coordinates(np.reshape(setup["x0"], (-1, len(axes.pairs))))
    return {"bounds": bounds, "x0": x0, **options}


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
        seed: int = 0,
        tol: float | None = None,
        local: bool = False,
        periodic: Sequence[int | str] | None = None,
        log: Sequence[int | str] | None = None,
        x0: Any = None,
        constraints: Any = (),
        patience: float | None = None,
        workers: int = 1,
    ) -> None:
        request = self._request = Request.checked(
            _GOAL, bounds, method=method, max_evals=max_evals, seed=seed, tol=tol, local=local,
            periodic=periodic, log=log, x0=x0, constraints=constraints, patience=patience,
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

        Until they are told, asking again gives the same ones.
        """
        if self.done:
            raise RuntimeError("the search is done: call result()")
        self._asked, axes = True, self._request.axes
        points = axes.each(np.array(self._points()))
        return points if axes.names is None else list(points)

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
        return in_users_form(found, self._request.axes)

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
    ) -> Self:
        """The search that was saved. A file holds no code: give any constraints again, and the
        class of an algorithm of your own."""
        stored = checkpoint.read(real_file(path))
        setup = stored.header["setup"]
        if setup.get("goal") != _GOAL:
            raise checkpoint.CheckpointError(
                f"{path} was not saved by AskTell: resume it with checkpoint= in its own call"
            )
        try:
            algorithm = method or ALGORITHMS[setup["method"]]
            stated = {name: setup[name] for name in ("max_evals", "seed", "tol", "local")}
            search = cls(
                method=algorithm(**setup["settings"]), constraints=constraints,
                workers=stored.header.get("workers", 1), **stated, **_box_of(stored.header),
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
