"""A call with `over`: prove together, search side by side, search one by one, prove the rest."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.drivers.progress import progress_bar
from mmjax.families import proofs
from mmjax.families.answers import Answers
from mmjax.families.batch import Unbatchable
from mmjax.families.family import Family
from mmjax.families.light import Light
from mmjax.families.results import Results
from mmjax.families.singly import Singly
from mmjax.solve import solving
from mmjax.solve.request import PATIENCE
from mmjax.statement.workers import Workers

_FEW = 8  # problems, whose full searches take no longer than compiling the light one


def solve_all(goal: str, fun: Callable[..., Any], over: Any, **options: Any) -> Results:
    for name in "callback", "checkpoint":
        if options[name] is not None:
            raise ValueError(f"{name} does not go with over: split the rows into several calls")
    if goal in ("minimize", "maximize") and options["method"] is options["patience"] is None:
        options["patience"] = PATIENCE
    if goal != "roots" and options["prove"] is None:
        options["prove"] = False
    request, pool, prove = solving.checked(goal, fun, options)
    single = options | {"workers": 1, "progress": False, "prove": prove}
    family = Family.of(request, fun, over, single)
    answers = Answers(request, len(family))
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(pool):
        if len(family):
            _solve(family, answers, pool, prove, options["progress"])
    return Results(answers, family)


@np.errstate(all="ignore")
def _solve(family: Family, answers: Answers, pool: Workers, prove: Any, progress: Any) -> None:
    with progress_bar("problems", len(family), progress, delay=2) as bar:
        singly = Singly(family, answers, pool, lambda: bar(int(answers.done.sum())))
        if prove is not False and family.request.goal == "roots":
            proofs.prove_together(family, answers, prove, singly.show)
        try:
            if len(answers.open) > _FEW:
                _check_batchable(family, pool)
                Light(family, answers, singly).run()
        except Unbatchable as reason:
            answers.reason = str(reason)
        singly.solve(answers.open)
    if prove is not False and len(answers.light):
        with progress_bar("proofs", len(answers.light), progress, delay=2) as bar:
            proofs.prove_singly(family, answers, prove, bar)


def _check_batchable(family: Family, pool: Workers) -> None:
    request, options = family.request, family.options
    obstacles = {
        "workers were given": bool(pool),
        "jit is False": options["jit"] is not None and not options["jit"],
        "jac is False": options["jac"] is False,
        "a method was given": options["method"] is not None,
        "there are constraints": bool(request.constraints),
        "some axes are discrete": bool(request.axes.levels),
        "local is True": request.local,
        "their rows are not plain arrays of numbers": not family.holds("biufc"),
    }
    for reason in filter(obstacles.get, obstacles):
        raise Unbatchable(reason)
