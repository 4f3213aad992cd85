"""Every branch of roots along a parameter, from a box alone."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mmjax.continuation.curve import Curve, Places, Spent
from mmjax.continuation.diagram import Branch, Diagram
from mmjax.continuation.proving import Outcome, Proof
from mmjax.continuation.special import Kind, margins
from mmjax.continuation.survey import Survey
from mmjax.continuation.tracing import Path
from mmjax.core import versions
from mmjax.core.remark import Note, Remark, Status
from mmjax.drivers import driver
from mmjax.drivers.objective import as_args, refuse_tracers
from mmjax.drivers.progress import progress_bar
from mmjax.proof.graph import Unfollowable
from mmjax.solve.proving import attempt, words
from mmjax.solve.request import checked_seed
from mmjax.statement.axes import Axes
from mmjax.statement.calling import Caller
from mmjax.statement.functions import Plain, Raised, Spread
from mmjax.statement.readers import Vector

_EVALS_PER_AXIS = 200_000
_DECADES = 100.0  # the ratio of its ends from which the parameter gets a logarithmic scale
_FIRST_STARTS, _STARTS, _START_NUMBERS = 32, 192, 2048  # in a round; and times the axes, at most
_QUIET_ROUNDS = 3, 16  # and three for each branch in between: where many are, a short one may be
_DOUBTS = 32  # undecided boxes, around which there are starts
_ENDINGS = {
    Status.PROVED: "Stopped, as the diagram is proved.",
    Status.PATIENCE: "Stopped by patience: no new branches were turning up.",
    Status.MAX_EVALS: "The budget is spent, so branches may be cut short: raise max_evals.",
    Status.INTERRUPTED: "Interrupted: these are the branches so far.",
}


def _check_arguments(fun: Callable[..., Any], args: tuple[Any, ...]) -> None:
    try:
        inspect.signature(fun).bind(None, None, *args)
    except TypeError as error:
        raise TypeError(f"branches calls fun(x, p, *args), but {error}") from None
    except ValueError:  # it has no signature
        pass


def _with_parameter(state: Axes, parameter: Any) -> Axes:
    try:
        low, high = map(float, parameter)
    except (TypeError, ValueError):
        raise ValueError(f"parameter must be a (low, high) pair, not {parameter!r}") from None
    if not 0 < high - low < np.inf:
        raise ValueError(f"parameter = ({low}, {high}) must be finite, with low below high")
    if state.levels or not len(state.free):
        raise ValueError("branches needs continuous unknowns, of which at least one is not fixed")
    decades = low * high > 0 and max(high / low, low / high) >= _DECADES
    return Axes(
        np.r_[state.pairs, [[low, high]]], None, (*state.log, *[len(state.pairs)] * decades), ()
    )


def _work(survey: Survey, prove: words.Prove) -> tuple[Status, Outcome, list[Note]]:
    curve = survey.curve
    outcome, notes = Outcome(False, curve.axes.pairs[None]), list[Note]()
    count, quiet = int(np.clip(_START_NUMBERS // curve.box.dim, 16, _STARTS)), 0
    try:
        survey.explore(min(_FIRST_STARTS, count))
        try:
            outcome = outcome if prove is False else Proof(curve, prove).outcome(survey)
            if outcome.reason:
                raise Unfollowable(outcome.reason)
        except Spent:
            raise
        except Exception as error:
            notes.append(words.obstacle(error, prove, "branches"))
        if not (outcome.proved or notes or prove is False):
            smallest = np.ptp(outcome.undecided, axis=2).prod(1).argsort()[:_DOUBTS]
            survey.beside(curve.from_user(outcome.undecided[smallest].mean(2)))
        while not outcome.proved and quiet < np.clip(3 * len(survey.paths), *_QUIET_ROUNDS):
            quiet = 0 if survey.explore(count) else quiet + 1
    except (Spent, KeyboardInterrupt) as stop:
        return Status.MAX_EVALS if isinstance(stop, Spent) else Status.INTERRUPTED, outcome, notes
    if outcome.proved:
        but = f", outside {words.boxes(len(outcome.undecided), 'small')} that `undecided` lists"
        claim = (
            f"It is proved: no branch and no fold is missing{but * bool(len(outcome.undecided))}."
        )
        notes.append(Note(Remark.PROVED, claim))
    elif prove is not False and not notes:
        where = words.boxes(len(outcome.undecided), "undecided")
        advice = "" if prove else " prove=True tries longer."
        gap = f"The proof is not complete: a branch or fold may be missing in {where}.{advice}"
        notes.append(Note(Remark.PROOF_INCOMPLETE, gap))
    return Status.PROVED if outcome.proved else Status.PATIENCE, outcome, notes


def _in_order(paths: list[Path]) -> list[Path]:
    """Each from its end with the lower parameter, and all by where they begin."""
    paths = [
        Path(path.points.turned(), path.ends[::-1])
        if tuple(path.points.place[0, ::-1].round(6)) > tuple(path.points.place[-1, ::-1].round(6))
        else path
        for path in paths
    ]
    return sorted(paths, key=lambda path: min(map(tuple, path.points.place[:, ::-1].round(6))))


def _diagram(
    survey: Survey, state: Axes, status: Status, outcome: Outcome, notes: list[Note]
) -> Diagram:
    curve, paths = survey.curve, _in_order(survey.paths)

    def shown(x: np.ndarray) -> np.ndarray:
        return np.concatenate([state.coordinates(x[..., :-1]), x[..., -1:]], -1)

    def listed(places: Places) -> np.ndarray:
        return shown(curve.to_user(places[np.lexsort(places.round(7).T)]))

    def branch(path: Path) -> Branch:
        x, values = curve.to_user(path.points.place), path.points.eigenvalues
        stable = (values.real < -margins(values)).all(1) & (not state.complex)
        params = state.given(x[:, :-1]) if state.names else None
        return Branch(x[:, -1], state.coordinates(x[:, :-1]), stable, not path.ends, params)

    if len(breaks := listed(survey.breaks)):
        values = list(dict.fromkeys(f"{p:.5g}" for p in breaks[:, -1].real))
        where = ", ".join(values[:4]) + " and more" * (len(values) > 4)
        sentence = (
            f"A branch ends inside the box at p = {where}: the function has a kink, a pole or no "
            "value there, or so many branches meet that they could not be paired."
        )
        notes = [Note(Remark.BRANCH_ENDS, sentence), *notes]
    if not paths and status is Status.PATIENCE:
        notes = [Note(Remark.NO_ROOT, "No root was found."), *notes]
    folds, hopfs, crossings = (listed(survey.special[kind]) for kind in Kind)
    return Diagram(
        branches=[*map(branch, paths)], folds=folds, hopfs=hopfs, crossings=crossings,
        proved=outcome.proved, undecided=shown(outcome.undecided.mT).mT, status=status,
        message=" ".join([_ENDINGS[status], *(note.words for note in notes)]),
        remarks=tuple(Remark(note.topic) for note in notes), nfev=curve.nfev, njev=curve.njev,
        _state=state, _joint=curve.axes, _box=dataclasses.replace(curve.real), _paths=paths,
        _none=curve.none, _curve=curve,
    )  # fmt: skip


def branches(
    fun: Callable[..., Any],
    bounds: Any,
    parameter: Any,
    *,
    args: Any = (),
    log: Sequence[int | str] | None = None,
    max_evals: int | None = None,
    seed: Any = 0,
    prove: bool | int | None = None,
    jit: bool | None = None,
    progress: bool | None = None,
) -> Diagram:
    """Find every branch of `fun(x, p, *args) = 0` in a box, with no starting point.

    Args:
        fun: gives as many equations as x has free axes. For stability, it is dx/dt.
        bounds: of x, as for `roots`. So are `args`, `log`, `seed`, `jit` and `progress`.
        parameter: the (low, high) pair of p.
        max_evals: the limit on evaluations and derivatives; 200,000 for each axis by default.
        prove: how hard to try to prove that no branch and no fold is missing, as for `minimize`.

    Returns:
        A `Diagram`, with the branches, their stability, and the folds, Hopf points and crossings.
        After Ctrl-C, what was traced so far.
    """
    versions.refuse_fork()
    refuse_tracers([bounds, parameter, args])
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {type(fun).__name__}")
    joint = _with_parameter(state := Axes.checked(bounds, log), parameter)
    _check_arguments(fun, as_args(args))
    budget = driver.check_budget(
        _EVALS_PER_AXIS * len(joint.free) if max_evals is None else max_evals
    )
    random, prove = np.random.default_rng(checked_seed(seed)), attempt.checked(prove)
    spread = Spread(fun, lambda z: (state.given(z[:-1]), z[-1]))
    plain = Plain(spread, as_args(args), joint, False, Vector("the function's residuals"))
    function = Caller(plain, jit, budget // 20, sloped=True).prepare(most=budget)
    if function.size != len(state.free):
        raise ValueError(
            f"fun gives {function.size} real equations for {len(state.free)} real unknowns: a "
            "branch needs as many of each"
        )
    with (
        progress_bar("evaluations", budget, progress, delay=2) as show,
        np.errstate(all="ignore"),
        Raised.unwrapped(),
    ):
        survey = Survey(Curve(function, budget, not state.complex, show), random)
        return _diagram(
            survey, state, *_work(survey, False if prove is None and jit is False else prove)
        )
