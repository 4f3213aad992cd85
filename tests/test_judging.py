"""Each check that a problem type makes of a search's end, with no Prospector."""

import numpy as np
import pytest

from mmjax import local
from mmjax.core.box import make_box
from mmjax.local import Status
from mmjax.problems import (
    ConstrainedMinima,
    Fits,
    Minima,
    Roots,
    cancellation,
    constrained,
    feasibility,
    fits,
    minima,
    residuals,
    roots,
)
from mmjax.problems.context import Context, Estimates
from mmjax.problems.problem import finer_scale
from mmjax.problems.solutions import Ends


@pytest.fixture(autouse=True)
def masked_rows_may_be_nan(x64):
    with np.errstate(all="ignore"):
        yield


class Case:
    """One descent on a function of rows, and what is needed to judge it."""

    def __init__(self, problem, function, bounds, start, best=np.inf, local_too=False, **options):
        box, self.problem, starts = make_box(bounds), problem, np.array([start], float)
        sample = function(box.from_unit(np.random.default_rng(0).random((128, box.dim))))
        estimates = problem.learn(Estimates.unknown(problem.outputs, np), sample)
        lowest = np.minimum(best, problem.value(sample).min())
        levels, scales = problem.tolerances(estimates, np.float64(best), lowest, None, local_too)
        self.context, self.scales = Context(box, estimates, levels, scales), scales
        self.bank = local.solve(problem.solver(box, scales), function, starts, **options)
        self.before, self.probed = Ends.at(starts, self.bank.scale, problem.slacks), None
        if problem.probes:
            self.probed = function(problem.probing(self.bank, self.context)[0][0])[None]

    def ended(self, status):
        self.bank = self.bank._replace(status=np.array([status]))
        return self

    def verdict(self):
        return self.problem.judge(self.bank, self.before, self.probed, self.context)


def test_a_simple_root_passes_every_check_and_knows_its_error():
    ends = Case(Roots(), lambda x: x * x - 2, [(0, 3)], [1]).verdict().ends
    assert ends.solved and not ends.singular and abs(ends.point - 2**0.5) <= ends.error < 1e-10


def test_a_triple_root_is_singular():
    ends = Case(Roots(), lambda x: (x - 1.3) ** 3, [(0, 3)], [1]).verdict().ends
    assert ends.solved and ends.singular and abs(ends.point - 1.3) <= ends.error


def test_a_jump_is_no_root_even_if_the_solver_has_converged():
    case = Case(Roots(), lambda x: x - 1.3 + 0.1 * np.sign(x - 1.3), [(0, 3)], [1])
    case.ended(Status.CONVERGED)
    assert roots.is_a_jump_or_a_pole(case.bank, case.scales) and not case.verdict().ends.solved


@pytest.mark.parametrize(("jump", "real"), [(1e-7, True), (1e-12, False)])
def test_a_small_jump_shows_in_the_slope_behind_it(jump, real):
    def function(x):
        return x - 0.7 + np.copysign(jump, x - 0.7)

    case = Case(Roots(), function, [(0, 1)], [0.6])
    ways = residuals.way_to_last_probe(case.bank, case.context)
    assert roots.straddles_a_jump(case.bank, ways, case.probed, case.scales) == real


@pytest.mark.parametrize(
    ("function", "zero", "saw"),
    [
        (lambda x: np.log(1 + x) / x - 1, 3e-14, True),
        (lambda x: (1 - np.cos(x)) / x**2 - 0.5, 4e-5, True),
        (lambda x: x * (np.sqrt(x * x + 1) - x) - 0.5, 1e7, True),
        (lambda x: x * (np.sqrt(x * x + 1) - x) - 0.49, 0.49 * 2**27, True),
        (lambda x: np.minimum(x, 1.2) - 1, 1.0, False),
        (lambda x: np.log(1 + x) / x - 1 + 5e-6, 1e-5, False),
        (lambda x: np.polyval(np.poly([1] * 5), x), 1.0004, False),
        (lambda x: np.sin(1 / x), 1e-5 / np.pi, False),
        (lambda x: x % 1 - 0.5, 2.5, False),
    ],
)
def test_a_saw_of_rounding_is_told_from_roots_that_are_vague_or_dense(function, zero, saw):
    rows = cancellation.rows(np.array([zero]), cancellation.LADDERS[..., None])
    assert cancellation.reach(function(rows)).any() == saw


def test_a_residual_that_has_underflowed_is_no_root():
    case = Case(Roots(), lambda x: np.exp(-x * x), [(0, 40)], [35])
    assert case.bank.value == 0 and not case.verdict().ends.solved
    assert roots.has_underflowed(case.bank, case.context.estimates.fades)


@pytest.mark.parametrize(("miss", "hidden"), [(0, True), (1e-4, False)])
def test_a_root_may_hide_in_noise_but_a_miss_may_not(miss, hidden):
    noise = np.random.default_rng(0)
    case = Case(Roots(), lambda x: abs(x - 1.3) + miss, [(0, 3)], [1.3 + 1e-9], max_steps=1)
    probed = case.bank.here.outputs + noise.normal(0, 1e-8, (1, 8, 1))
    assert roots.is_down_to_noise(case.bank, probed, case.scales) == hidden
    assert roots.is_root(case.bank, probed, case.context) == hidden


def test_a_change_of_sign_holds_no_root_at_a_pole_or_a_jump():
    def function(x):
        return np.where(x > 5, np.where(x > 6.6, 1, -1), np.tan(x))

    ends = np.array([[1.0, 2], [3, 3.5], [6, 7]])
    solver = local.Bisection(make_box([(0, 9)]), local.Scales.of(ends[:, :1]))
    bank = local.solve(solver, function, ends, values=function(ends))
    assert roots.holds_root(bank).tolist() == [False, True, False]


@pytest.mark.parametrize(("start", "hidden"), [(1.5 + 1e-4, True), (1.6, False)])
def test_a_fit_that_stalls_is_solved_only_if_noise_hides_the_rest(start, hidden):
    case = Case(Fits(2), lambda x: x - [1, 2], [(0, 3)], [start], max_steps=1).ended(Status.STALLED)
    case.probed = case.probed + np.random.default_rng(0).normal(0, 1e-6, case.probed.shape)
    assert fits.is_down_to_noise(case.bank, np.full((1, 2), 1e-6)) == hidden
    assert case.verdict().ends.solved == hidden


def bowl(x):
    return np.square(x - 1.3).sum(1, keepdims=True)


@pytest.mark.parametrize(("best", "doubted"), [(0.0, False), (-1e-9, True)])
def test_an_end_just_short_of_the_best_may_be_a_valleys_floor(best, doubted):
    case = Case(Minima(), bowl, [(0, 3)] * 2, [1, 1], best)
    assert minima.may_be_a_valleys_floor(case.bank.value, case.context) == doubted
    assert case.verdict().again == doubted


@pytest.mark.parametrize(("start", "stands"), [([1.3, 1.3], True), ([1, 1], False)])
def test_an_end_is_upheld_by_a_descent_that_gains_nothing(start, stands):
    case = Case(Minima(), bowl, [(0, 3)] * 2, start).ended(Status.STALLED)
    case.before = case.before._replace(solved=np.array([True]), value=bowl(np.array([start]))[0])
    assert minima.upheld(case.bank, case.before, case.scales) == stands
    assert case.verdict().ends.solved == stands


def test_a_start_from_which_no_step_gains_gets_a_careful_descent():
    case = Case(Minima(), lambda x: abs(x - 1.3), [(0, 3)], [1.3])
    assert minima.may_have_a_poor_gradient(case.bank, case.before) and case.verdict().again


def test_an_end_too_near_zero_for_its_scale_gets_a_finer_one():
    case = Case(Minima(), lambda x: (x - 1e-6) ** 2, [(0, 1)], [0.5])
    scale, too_near = finer_scale(case.bank, case.context.box)
    assert too_near and scale < 1e-5 and case.verdict().again and case.verdict().ends.scale == scale


def on_a_circle(x):
    return np.c_[x.prod(1), (x * x).sum(1) - 2]


@pytest.mark.parametrize("local_too", [True, False])
def test_a_saddle_on_a_constraint_is_pushed_aside_where_it_would_be_reported(local_too):
    case = Case(
        ConstrainedMinima(2, equalities=1), on_a_circle, [(-2, 2)] * 2, [1, 1], -1, local_too
    )
    case.ended(Status.CONVERGED)
    assert constrained.may_be_a_saddle(case.bank, case.before, case.context.levels) == local_too
    assert (np.ptp(case.verdict().ends.point) > 1e-4) == local_too


def test_an_infeasible_end_is_no_solution():
    case = Case(
        ConstrainedMinima(2, equalities=1), on_a_circle, [(-2, 2)] * 2, [1, -1.001], max_steps=1
    )
    assert not case.ended(Status.CONVERGED).verdict().ends.solved


def test_a_constraint_is_met_if_the_points_error_explains_its_violation():
    slack = feasibility.slack(np.array([[[3.0, -4], [1, 0]]]), np.array([[1e-9, 1e-9]]))
    rows = np.array([[-6e-9, -1], [-8e-9, -1], [0, 0.9e-9], [0, 2e-9], [np.nan, 0]])
    assert feasibility.feasible(rows, 1, slack).tolist() == [True, False, True, False, False]
