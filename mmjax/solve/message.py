"""From a solver's report to a `Result`, with a message that says what the evidence shows."""

import math

import numpy as np

from mmjax.algorithms import spelling
from mmjax.core.algorithm import Evidence
from mmjax.drivers import driver
from mmjax.drivers.solver import Position, Report, Solver
from mmjax.drivers.stepping import DONE
from mmjax.solve.request import Request
from mmjax.solve.result import Result

_DIGITS = 8
_NOUNS = {"roots": "roots", "least_squares": "fits"}


def _ending(report: Report, spent: int, request: Request, noun: str) -> str:
    if report.stalled:
        return "The method had nothing more to try."
    if spent == request.max_evals:
        return "The budget is spent."
    if report.satisfied:
        return f"Stopped by patience: no new {noun} were turning up."
    return "The budget is spent, but for a reserve that was not needed."


def _doubt(evidence: Evidence, spent: int, noun: str) -> str:
    """Why the list may be incomplete, and a budget to try."""
    step = 10 ** int(math.log10(3 * spent))
    budget = min(-(-3 * spent // step) * step, driver.MAX_EVALS)
    why = "Too few searches have come back to the same points"
    if evidence.adrift > 0.15:
        why = "Many searches were still creeping along a valley when they ended"
    elif 2 * evidence.newest > spent:
        why = f"New {noun} were still turning up, the last after {evidence.newest:,} evaluations"
    return f"{why}, so there may be more: try max_evals={budget:_}."


def _nothing_found(evidence: Evidence | None, request: Request) -> str:
    if evidence is None or evidence.miss.values[0] == np.inf:
        return "No finite value was found: the objective gave only NaN or infinity."
    point = ", ".join(f"{x:.6g}" for x in request.axes.to_user(np.asarray(evidence.miss.points))[0])
    if request.goal == "roots":
        what = "No root was found. The nearest miss has a sum of squares of"
        what = what.replace("No root", "No feasible root") if request.constraints else what
    else:
        what = "No feasible point was found. The least violation is"
    return f"{what} {evidence.miss.values[0]:.3g}, at [{point}]."


def _precision(
    evidence: Evidence, rows: np.ndarray, points: np.ndarray, request: Request
) -> list[str]:
    """What there is to say of how well the roots are known."""
    sentences, singular = [], np.count_nonzero(evidence.singular[rows])
    if singular:
        which = f"{singular} of the roots {'are' if singular > 1 else 'is'}"
        which = "The root is" if len(rows) == 1 else which
        sentences.append(f"{which} singular: multiple, or not fixed by the equations' slopes.")
    roots = request.axes.to_user(points[rows])
    errors = abs(request.axes.to_user(points[rows] + evidence.errors[rows]) - roots)
    # A coordinate that is zero within its error has no digits of its own.
    sizes = np.where(abs(roots) > 10 * errors, abs(roots), abs(roots).max(1, keepdims=True))
    worst = np.divide(errors, sizes, out=np.zeros_like(errors), where=sizes > 10 * errors).max()
    if worst > 10**-_DIGITS * 3:
        digits = max(round(-math.log10(worst)), 1)
        sentences.append(
            f"Some coordinates are right to only about {digits} digit{'s' * (digits > 1)}."
        )
    return sentences


def result(
    request: Request,
    solver: Solver,
    position: Position,
    stopped: str = "Not finished.",
    jit: bool = False,
    reason: str = "",
) -> Result:
    """What has been found. `stopped` says why, if the run is not at its end."""
    report, noun = solver.report(position), _NOUNS.get(request.goal, "optima")
    points, values = map(np.asarray, report.solutions)
    evidence, spent = report.evidence, position.accepted
    most = request.tol if request.goal == "roots" and request.tol is not None else np.inf
    count = np.count_nonzero((values < np.inf) & (values <= most))
    rows, done = np.argsort(values, kind="stable")[:count], position.phase == DONE
    sentences = [_ending(report, spent, request, noun) if done else stopped]
    if count:
        sentences += [sentence for sentence, applies in report.remarks.items() if applies]
        if evidence and evidence.noise:
            sentences.append(
                f"The function has noise of about {evidence.noise:.1g}, which sets the precision."
            )
        if evidence and request.goal == "roots":
            sentences += _precision(evidence, rows, points, request)
        if done and evidence and not evidence.saturated:
            sentences.append(_doubt(evidence, spent, noun))
    elif spent:
        sentences.append(_nothing_found(evidence, request))
    if reason:
        sentences.append(f"The function was not compiled, since {reason}.")
    njev = int(evidence.njev) if evidence else 0
    ends = np.sort(np.repeat(evidence.ends, evidence.hits[:-1])) if evidence else values[rows]
    return Result(
        optima=request.axes.to_user(points[rows]),
        values=request.sign * values[rows] + 0.0,
        nfev=spent - njev,
        success=bool(done and count),
        message=" ".join(sentences),
        method=spelling(type(request.method)),
        jit=jit,
        bounds=request.axes.pairs.copy(),
        hits=np.array(evidence.hits[rows] if evidence else np.ones(count), int),
        found_at=np.array(report.found_at[rows], int),
        saturated=bool(evidence and evidence.saturated and count),
        njev=njev,
        kind=noun,
        names=request.axes.names,
        log=request.axes.log,
        _ends=request.sign * ends,
    )
