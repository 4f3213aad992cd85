"""A search whose evaluations the user makes: on a simulator, a cluster or a bench."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from jaxtyping import Float

from mmjax.algorithms import ALGORITHMS
from mmjax.core.algorithm import Algorithm
from mmjax.drivers import checkpoint
from mmjax.drivers.objective import real_values
from mmjax.drivers.stepping import DONE
from mmjax.solve import reporting
from mmjax.solve.posing import solver_for
from mmjax.solve.request import Method, Request
from mmjax.solve.result import Result
from mmjax.statement.axes import by_name
from mmjax.statement.constraints import Constraints
from mmjax.statement.problem import Problem
from mmjax.statement.workers import check_count

_GOAL = "ask/tell"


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
        limits = Constraints(request.constraints, request.axes, jit=None, sloped=False)
        self._problem = Problem("value", request.axes, limits)
        self._solver = solver_for(request, self._problem.form(self._workers), self._workers)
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
        """The next points to evaluate: an (n, D) array, or n dicts if the bounds have names.

        Until they are told, asking again gives the same ones.
        """
        if self.done:
            raise RuntimeError("the search is done: call result()")
        self._asked, axes = True, self._request.axes
        return self._points() if axes.names is None else list(map(axes.given, self._points()))

    def tell(self, values: Any) -> None:
        """Give the values of the points last asked for, in their order; NaN for a failure."""
        if not self._asked or self._position.pending is None:
            raise RuntimeError("tell() is out of turn: call ask() first, and tell once per ask")
        points = self._points()
        checked = real_values(values, len(points), source="tell()")
        told = self._position.pending._replace(values=[*self._problem.outputs(points, checked)])
        self._position = self._solver.advance(self._position._replace(pending=told))
        self._asked = False

    def result(self) -> Result:
        """The distinct optima so far."""
        return reporting.result(self._request, self._solver, self._position)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the search to a file, atomically, at any moment."""
        checkpoint.write(
            Path(path).expanduser(), self._solver, self._position, self._request.setup,
            asked=self._asked, workers=self._workers,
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
        stored = checkpoint.read(Path(path).expanduser())
        setup = stored.header["setup"]
        if setup.get("goal") != _GOAL:
            raise checkpoint.CheckpointError(
                f"{path} was not saved by AskTell: resume it with checkpoint= in its own call"
            )
        try:
            algorithm = method or ALGORITHMS[setup["method"]]
            stated = "max_evals", "seed", "tol", "local", "periodic", "log", "x0"
            bounds = np.array(setup["bounds"])
            if setup["names"]:
                bounds = by_name(bounds.T, {name: tuple(s) for name, s in setup["names"]})  # type: ignore[assignment]
            search = cls(
                bounds, algorithm(**setup["settings"]), constraints=constraints,
                workers=stored.header.get("workers", 1), **{name: setup[name] for name in stated},
            )  # fmt: skip
        except (KeyError, TypeError, ValueError) as error:
            raise checkpoint.CheckpointError(
                f"{path} is damaged, or needs its algorithm's class as method= ({error})"
            ) from None
        checkpoint.check(stored, search._request.setup)
        solver = search._solver
        search._position = solver.ready(checkpoint.restore(stored, solver, solver.begin()))
        search._asked = bool(stored.header.get("asked"))
        return search
