"""From a solver's report to a `Result`, with a message that says what the evidence shows."""

import math
from collections.abc import Iterator

import numpy as np

from mmjax.algorithms import spelling
from mmjax.core.algorithm import Evidence, Population
from mmjax.core.remark import Note, Remark, Status
from mmjax.core.shapes import Float
from mmjax.drivers import driver
from mmjax.drivers.solver import Position, Report, Solver
from mmjax.drivers.stepping import DONE
from mmjax.local.marquardt import VAST
from mmjax.solve.request import Request
from mmjax.solve.result import Posed, Result, noted

_DIGITS = 8
_ENDS_KEPT = 64
_NOUNS = {"roots": "roots", "least_squares": "fits"}
_CURVE = "Some solutions lie on a curve or a surface; one or a few stand for them."
_WORDS: dict[str, str] = {
    Remark.CONTINUUM: (
        "Some optima lie on a plateau or a curve, to within tol; one or a few stand for them. "
        "If they should be distinct, give a smaller tol or a tighter box."
    ),
    Remark.UNCONVERGED: "The best point had not converged: a larger max_evals would refine it.",
    Remark.UNBOUNDED: (
        "Some row is at a pole: the function {} without limit there, as far as floats can tell, "
        "so it is no optimum. Narrow the box to leave it out."
    ),
    Remark.CANCELS: (
        "In a part of the box the equations cancel to rounding, and their zeros there are not "
        "listed: a spelling such as np.log1p or np.expm1 may show what is there."
    ),
    Remark.OVERFLOWED: "There are more optima than the archive holds: raise Prospector's capacity.",
    Remark.COARSE_TOL: (
        "The method's own tol is coarse beside the objective's values, so optima may be lost or "
        "rough: lower it, as in method=mmjax.RSCMSA(tol=1e-30)."
    ),
}
"""For the remarks that algorithms make."""


def _ending(report: Report, spent: int, request: Request, noun: str) -> Note:
    if report.stalled:
        return Note(Status.EXHAUSTED, "The method had nothing more to try.")
    if spent == request.max_evals:
        return Note(Status.MAX_EVALS, "The budget is spent.")
    if report.satisfied:
        return Note(Status.PATIENCE, f"Stopped by patience: no new {noun} were turning up.")
    return Note(Status.MAX_EVALS, "The budget is spent, but for a reserve that was not needed.")


def _remark(topic: str, solver: Solver, sign: float) -> Note:
    if topic == Remark.CONTINUUM and solver.problem.descent.second_order:
        return Note(Remark.CONTINUUM, _CURVE)  # the Jacobian has shown it, whatever tol is
    if topic not in _WORDS:
        return Note(Remark.OTHER, topic)
    return Note(Remark(topic), _WORDS[topic].format("falls" if sign > 0 else "rises"))


def _doubt(evidence: Evidence, spent: int, noun: str) -> Note:
    """Why the list may be incomplete, and a budget to try."""
    step = 10 ** int(math.log10(3 * spent))
    budget = min(-(-3 * spent // step) * step, driver.MAX_EVALS)
    why = "Too few searches have come back to the same points"
    if evidence.adrift > 0.15:
        why = "Many searches were still creeping along a valley when they ended"
    elif 2 * evidence.newest > spent:
        why = f"New {noun} were still turning up, the last after {evidence.newest:,} evaluations"
    return Note(Remark.MAY_BE_MORE, f"{why}, so there may be more: try max_evals={budget:_}.")


def noun(request: Request) -> str:
    return _NOUNS.get(request.goal, "optima")


def nothing_found(request: Request, nearest: Float[np.ndarray, " full"], value: float) -> Note:
    if value == np.inf:
        words = "No finite value was found: the objective gave only NaN or infinity."
        return Note(Remark.NO_VALUE, words)
    miss = f"{value:.3g}, at [{', '.join(f'{x:.6g}' for x in nearest)}]."
    if request.goal == "roots":
        words = f"root was found. The nearest miss has a sum of squares of {miss}"
        return Note(Remark.NO_ROOT, f"No {'feasible ' * bool(request.constraints)}{words}")
    return Note(Remark.INFEASIBLE, f"No feasible point was found. The least violation is {miss}")


def _precision(
    evidence: Evidence, rows: np.ndarray, points: np.ndarray, request: Request
) -> Iterator[Note]:
    """What there is to say of how well the roots are known."""
    if singular := np.count_nonzero(evidence.singular[rows]):
        which = f"{singular} of the roots {'are' if singular > 1 else 'is'}"
        which = "The root is" if len(rows) == 1 else which
        words = f"{which} singular: multiple, or not fixed by the equations' slopes."
        yield Note(Remark.SINGULAR, words)
    roots = request.axes.to_user(points[rows])
    errors = abs(request.axes.to_user(points[rows] + evidence.errors[rows]) - roots)
    # A coordinate that is zero within its error has no digits of its own.
    sizes = np.where(abs(roots) > 10 * errors, abs(roots), abs(roots).max(1, keepdims=True))
    worst = np.divide(errors, sizes, out=np.zeros_like(errors), where=sizes > 10 * errors).max()
    if worst > 10**-_DIGITS * 3:
        digits = max(round(-math.log10(worst)), 1)
        words = f"Some coordinates are right to only about {digits} digit{'s' * (digits > 1)}."
        yield Note(Remark.FEW_DIGITS, words)


def result(
    request: Request,
    solver: Solver,
    position: Position,
    stopped: Note | None = None,
    jit: bool = False,
    reason: str = "",
) -> Result:
    """What has been found. `stopped` says why, if the run is not at its end."""
    report = solver.report(position)
    points, values = map(np.asarray, report.solutions)
    evidence, spent = report.evidence, position.accepted
    most = request.tol if request.goal == "roots" and request.tol is not None else np.inf
    count = np.count_nonzero((values < np.inf) & (values <= most))
    rows, done = np.argsort(values, kind="stable")[:count], position.phase == DONE
    stopped = stopped or Note(Status.RUNNING, "Not finished.")
    notes = [_ending(report, spent, request, noun(request)) if done else stopped]
    if count:
        notes += [
            _remark(topic, solver, request.sign)
            for topic, applies in report.remarks.items()
            if applies
        ]
        if evidence and (noise := evidence.noise):
            words = f"The function has noise of about {noise:.1g}, which sets the precision."
            notes.append(Note(Remark.NOISE, words))
        if evidence and request.goal == "roots":
            notes += _precision(evidence, rows, points, request)
        if done and evidence and not evidence.saturated:
            notes.append(_doubt(evidence, spent, noun(request)))
    elif spent:
        nearest, value = evidence.miss if evidence else (points[:1], [np.inf])
        notes.append(nothing_found(request, request.axes.to_user(np.asarray(nearest))[0], value[0]))
        if report.remarks.get(Remark.CANCELS):
            notes.append(_remark(Remark.CANCELS, solver, request.sign))
    if reason:
        notes.append(Note(Remark.NOT_COMPILED, f"The function was not compiled, since {reason}."))
    njev = int(evidence.njev) if evidence else 0
    ends = np.sort(np.repeat(evidence.ends, evidence.hits[:-1])) if evidence else values[rows]
    if request.goal == "roots" or request.fits:
        values = np.where(values > VAST, np.inf, values)
    found = blank(
        request, request.axes.to_user(points[rows]), request.sign * values[rows] + 0.0, spent - njev
    )
    return noted(
        found,
        notes,
        success=bool(done and count),
        jit=jit,
        hits=np.array(evidence.hits[rows] if evidence else np.ones(count), int),
        found_at=np.array(report.found_at[rows], int),
        saturated=bool(evidence and evidence.saturated and count),
        njev=njev,
        _ends=request.sign * ends,
        _worse=evidence and _best_ends(evidence, request),
    )


def _best_ends(evidence: Evidence, request: Request) -> Population | None:
    if evidence.places is None:
        return None
    places, values = np.asarray(evidence.places), np.asarray(evidence.ends)
    rows = np.argsort(values)[: min(np.count_nonzero(values < np.inf), _ENDS_KEPT)]
    return Population(request.axes.to_user(places[rows]), values[rows])


def pinned(result: Result, request: Request) -> list[Note]:
    """Among local optima, those on a face are mostly the box's doing. A fit's errors say so."""
    axes, listed = request.axes.continuous, request.local and not request.fits
    faces = np.isclose(result.optima[..., None], axes.pairs, 1e-12, 0).any(2)
    faces &= np.isin(range(len(axes.pairs)), np.setdiff1d(axes.free, axes.periodic))
    if not (listed and len(rows := np.flatnonzero(faces.any(1)))):
        return []
    which = ", ".join(map(str, rows[:10])) + f" and {len(rows) - 10} more" * (len(rows) > 10)
    names = ", ".join(axes.labels[axis] for axis in np.flatnonzero(faces.any(0))[:10])
    words = (
        f"On a bound of {names}, which may be all that holds them: row{'s' * (len(rows) > 1)} "
        f"{which}."
    )
    return [Note(Remark.ON_BOUND, words)]


def blank(request: Request, optima: np.ndarray, values: np.ndarray, nfev: int) -> Result:
    """A result that claims nothing yet."""
    axes, method = request.axes, spelling(type(request.method))
    return Result(
        optima=optima, values=values, nfev=nfev, success=False, message="", method=method,
        jit=False, bounds=axes.pairs.copy(), kind=noun(request), names=axes.names, log=axes.log,
        bound=-request.sign * np.inf,
        _posed=Posed(request.goal, axes.periodic, bool(request.constraints), request.absolute),
    )  # fmt: skip
