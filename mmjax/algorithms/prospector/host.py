"""Prospector as `minimize` and its kin run it: by NumPy, on any type of problem.

There the function may be noisy, and there may be equations, so a wave has some more stages.
"""

import dataclasses
from typing import Any

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector import rounding, scrutiny, signs
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.algorithms.prospector.state import State
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.backends import Array
from mmjax.local import noise
from mmjax.problems import Minima, Problem


class HostProspector(Prospector):
    problem: Problem = dataclasses.field(default=Minima(), metadata={"static": True})
    workers: int = dataclasses.field(default=1, metadata={"static": True})
    mixed: bool = dataclasses.field(default=False, metadata={"static": True})
    """Whether some axes are discrete."""
    guesses: Any = ()

    def init(self, task: Task) -> State:
        state = super().init(task).with_wave(level=np.zeros((0, task.box.dim), bool))
        if not self.problem.bisects:
            return state
        none = np.zeros((0, task.box.dim, 2))
        state = state._replace(cancelling=none).with_wave(suspects=none[..., 0])
        return signs.watched(state, self._job(task)) if task.box.dim == 1 else state

    def _scrutiny(self) -> tuple[Stage, ...]:
        if self.problem.bisects:
            return (self._interlude(rounding.without_cancelled_ends),)
        near = self._stage(scrutiny.propose_along_axes, scrutiny.accept_along_axes, 1)
        far = near._replace(repeat=lambda state: state.wave.level.any())
        return (near, far) if self.local and (self.problem.peaked or self.mixed) else ()

    def generation(self) -> tuple[Stage, ...]:
        stage, problem = self._stage, self.problem
        stages = [*super().generation(), stage(_propose_repeats, _accept_repeats, _unheard)]
        if problem.peaked:
            stages += [stage(scrutiny.propose_ladders, scrutiny.accept_ladders, scrutiny.has_news)]
        if problem.bisects:
            stages += [
                stage(rounding.propose, rounding.accept, rounding.has_news),
                self._interlude(signs.begin),
                stage(signs.propose, signs.accept, signs.going),
            ]
        return tuple(stages)

    def stray(self, state: State, batch: Population, task: Task) -> State:
        """Take in a batch whose searches are gone: its best point is kept."""
        return self._job(task).refreshed(self._job(task).read(state, batch)[0])


def _unheard(state: State) -> bool:
    return not state.marks.heard and state.record.values[0] < np.inf


def _propose_repeats(state: State, job: Job) -> tuple[State, Array, Array]:
    """Once, the best point is evaluated again; and if it varies, several times more. Residuals
    that do not vary may still be rough, as a row of points shows."""
    point, estimates, most = state.record.points, state.estimates, c.REPEATS_TO_MEASURE
    row = noise.row_behind(job.task.box, point, 0 * point, estimates.scale.epsilon)[0]
    repeated = np.arange(most) < (most if estimates.random else c.REPEATS_TO_HEAR)
    wanted = np.append(repeated, [job.problem.probes > 0 and not estimates.random] * noise.ROW)
    wanted &= job.task.max_evals >= c.LISTENS_FROM
    return state, np.vstack([point.repeat(most, 0), row]), wanted


def _accept_repeats(state: State, batch: Population, job: Job) -> State:
    (repeats, row), old = np.split(job.outputs(batch), [c.REPEATS_TO_MEASURE]), state.estimates
    scatter, size = noise.of_repeats(repeats), np.fmax.reduce(abs(repeats)) + old.sizes
    real = (scatter > c.NOISE_ULPS * old.scale.epsilon * size) & (scatter < np.inf)
    if not (random := real.any()):
        scatter = noise.of_rows(row[None], random)[0]
        real = scatter > c.ROUGH * old.sizes
    estimates = old._replace(noise=np.where(real, scatter, 0), random=random)
    marks = state.marks._replace(heard=old.random | ~random)
    return job.refreshed(state._replace(estimates=estimates, marks=marks))
