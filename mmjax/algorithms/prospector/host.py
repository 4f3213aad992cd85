"""Prospector at the front door: with the user's statement of the problem, and run by NumPy.

There the function may be noisy, and there may be equations, so a wave has some more stages.
"""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from mmjax.algorithms.prospector import signs, waves
from mmjax.algorithms.prospector.form import Form, Statement
from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.algorithms.prospector.state import State
from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.local import noise as roughness
from mmjax.local.bisection import Brackets, Line

_REPEATS = 2, 8  # evaluations of one point, to hear whether there is noise; and then how much
_LISTENS_FROM = 100  # evaluations in the budget
_ROUGH = 1e-12  # of an output's typical size


def _static(default: Any) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


class Posed(Prospector):
    form: Form = _static(Form())
    workers: int = _static(1)
    in_numpy: bool = _static(True)
    guesses: Any = None

    @classmethod
    def of(
        cls, solver: Prospector, form: Form, guesses: Float[np.ndarray, "g d"], workers: int
    ) -> "Posed":
        return cls(**solver.settings(), form=form, guesses=guesses, workers=workers)

    def _statement(self) -> Statement:
        return Statement(self.form, self.guesses, self.workers)

    def value_of(self, outputs: Float[np.ndarray, "n m"]) -> Float[np.ndarray, " n"]:
        return self.form.value(outputs)

    def compiled(self) -> Algorithm:
        """The same for JAX, which can take over between waves."""
        return self.replace(in_numpy=False)

    def init(self, task: Task) -> State:
        state = super().init(task)
        if self.form.kind != "roots" or task.box.dim > 1:
            return state
        none = Brackets.between(*np.zeros((2, 0, 2)))
        return state._replace(line=Line.empty()).with_wave(brackets=none)

    def generation(self) -> tuple[Stage, ...]:
        stages, rules = super().generation(), self._rules()
        if not self.in_numpy:
            return stages
        following = signs.stages(rules) if self.form.kind == "roots" else ()
        return *stages, _listening(rules), *following

    def _before_admission(self, rules: waves.Rules) -> tuple[Stage, ...]:
        return () if self.form.kind == "value" else (_roughness(rules),)

    def stray(self, state: State, batch: Population, task: Task) -> State:
        """Take in a batch whose searches are gone: its best point is kept."""
        return waves.read(state, batch, task, self.form)[0]


def _listening(rules: waves.Rules) -> Stage:
    """Once, the best point is evaluated again; and if it varies, several times more. Residuals
    that do not vary may still be rough, as a row of points shows."""
    row = np.arange(_REPEATS[1] + roughness.POINTS)

    def propose(state: State, task: Task) -> Any:
        point, random = state.record.points, bool(state.terrain.random)
        behind = roughness.row_behind(point, 0 * point, rules.brief(state, task))
        wanted = (row < _REPEATS[random]) | (
            (row >= _REPEATS[1]) & (rules.form.kind != "value" and not random)
        )
        return (
            state,
            np.concatenate([np.repeat(point, _REPEATS[1], 0), behind]),
            wanted & (task.max_evals >= _LISTENS_FROM),
        )

    def accept(state: State, batch: Population, task: Task) -> State:
        repeats, behind = np.split(waves.outputs_of(batch, task), [_REPEATS[1]])
        terrain = state.terrain.hear(repeats)
        if not terrain.random:
            noise = roughness.noise_in(behind[None], random=False)[0]
            terrain = terrain._replace(noise=np.where(noise > _ROUGH * terrain.sizes, noise, 0))
        heard = state.terrain.random | ~terrain.random
        return rules.refreshed(
            state._replace(terrain=terrain, marks=state.marks._replace(heard=heard))
        )

    return Stage(
        propose, accept, lambda state: ~state.marks.heard & (state.record.values[0] < np.inf)
    )


def _roughness(rules: waves.Rules) -> Stage:
    def propose(state: State, task: Task) -> Any:
        bank, brief = state.wave.glides, rules.brief(state, task)
        wanted = state.wave.glide_seats.taken & roughness.suspects(bank, brief)
        points = (
            roughness.row_behind(bank.here.point, bank.aim.bottom, brief) if wanted.any() else ()
        )
        return state, points, np.repeat(wanted, roughness.POINTS)

    def accept(state: State, batch: Population, task: Task) -> State:
        state, _, outputs = waves.read(state, batch, task, rules.form)
        return state.with_wave(
            glides=roughness.revised(state.wave.glides, outputs, rules.brief(state, task))
        )

    return Stage(propose, accept)
