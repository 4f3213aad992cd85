"""Pausing runs of an algorithm that needs JAX, with small programs that depend on shapes alone."""

import bisect
import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core import versions
from mmjax.core.algorithm import Algorithm, Population
from mmjax.core.arrays import when
from mmjax.core.box import Box
from mmjax.core.platform import host_device, host_path
from mmjax.core.shapes import Array
from mmjax.drivers import driver, stepping
from mmjax.drivers.driver import Run
from mmjax.drivers.packing import Layout, pack
from mmjax.drivers.programs import own_promotion, program
from mmjax.drivers.solver import MOVING, STRAY, Pending, Position, Report, Solver
from mmjax.drivers.stepping import DONE, GENERATION, OPENING, Step
from mmjax.drivers.tracing import Traced
from mmjax.problems import Minima


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """The JAX that the algorithms are written for, in this thread, whatever the user has set."""
    with (
        versions.x64(),
        host_path(),
        jax.default_device(host_device()),
        own_promotion(),
        jax.disable_jit(False),
        versions.unchecked(),
        jax.transfer_guard("allow"),
    ):
        yield


def _run(layouts: tuple[Layout, Layout], fixed: list[Array], state: list[Array]) -> Run:
    return Run(*layouts[0].unpack(fixed), *layouts[1].unpack(state))


def _report(layouts: tuple[Layout, Layout], fixed: list[Array], state: list[Array]) -> Report:
    run = _run(layouts, fixed, state)
    algorithm, seen, output = run.algorithm, (run.state, run.task()), run.output()
    return Report(
        Population(output.points, output.values),
        output.found_at,
        algorithm.evidence(*seen),
        algorithm.remarks(*seen),
        run.idle >= driver.IDLE_LIMIT,
        jnp.asarray(algorithm.satisfied(*seen)),
    )


def _begin(layout: Layout, fixed: list[Array], words: Array) -> tuple[Any, ...]:
    """`words` are the seed's two, and the evaluations already spent."""
    algorithm, box, max_evals = layout.unpack(fixed)
    key = jax.random.wrap_key_data(words[:2], impl="threefry2x32")
    run = driver.begin(algorithm, box, key, max_evals)
    return run._replace(nfev=words[2].astype(jnp.int32))[3:]


def _advance(
    layouts: tuple[Layout, Layout], batch: Layout, fixed: Any, state: Any, told: Array
) -> Any:
    """Besides the state, one array goes in and one comes out: each costs 20 µs."""
    cursor, points, mask, values = batch.unpack([told])
    at = Step(_run(layouts, fixed, state), cursor[0], cursor[1], points, mask)
    at = stepping.advance(at, values, cursor[2] > 0)
    return pack(at.run[3:]), *pack((at.run.nfev, *at[1:]))


def _chunk(run: Run, objective: Traced, opens: Array, until: Array) -> tuple[Run, Array]:
    function = jax.jit(lambda points: objective(points)[:, 0])
    if run.algorithm.opening():
        run = when(opens, lambda run: driver.play_opening(run, function), run)
    run, _ = driver.play_generations(run, function, until)
    ends = ~run.alive()
    if run.algorithm.closing():
        run = when(ends, lambda run: driver.play_closing(run, function), run)
    return run, ends


class CompiledSolver(Solver):
    def __init__(self, algorithm: Algorithm, box: Box, max_evals: int, seed: int) -> None:
        versions.refuse_fork()
        super().__init__(algorithm, box, max_evals, seed, Minima())
        self._given = jax.tree.map(np.asarray, (algorithm, box, np.int32(max_evals)))
        phases = [phase for phase, _ in stepping.stages(algorithm)]
        self._cursors = [(p, i - phases.index(p)) for i, p in enumerate(phases)] + [(DONE, 0)]
        self._words, given = np.array([*divmod(seed, 2**32), 0], np.uint32), Layout.of(self._given)
        with own_settings():
            self._fixed = jax.device_put(pack(self._given, np))
            self.shapes = jax.jit(_begin, static_argnums=0).eval_shape(
                given, self._fixed, self._words
            )
        self._layouts = given, Layout.of(self.shapes)

    def begin(self, spent: int = 0) -> Position:
        words = np.append(self._words[:2], np.uint32(spent))
        with own_settings():
            compiled = program(_begin, self._fixed, words, static=self._layouts[:1], quick=True)
            moving = jax.device_get(compiled(self._fixed, words))
        return self.position(dict(zip(MOVING, moving, strict=True)))

    def arrays(self, position: Position) -> dict[str, Any]:
        moving = self._layouts[1].unpack(jax.device_get(position.state))
        return dict(zip(MOVING, moving, strict=True))

    def position(self, arrays: dict[str, Any], *cursor: Any) -> Position:
        with own_settings():
            state = jax.device_put(pack(tuple(arrays[name] for name in MOVING), np))
        return Position(state, int(arrays["nfev"]), *cursor)

    def report(self, position: Position) -> Report:
        with own_settings():
            compiled = program(_report, self._fixed, position.state, static=(self._layouts,))
            return jax.device_get(compiled(self._fixed, position.state))

    @functools.cached_property
    def _stepper(self) -> tuple[Callable[..., Any], Pending]:
        """The program, and a batch of its one length with nothing in it."""
        with own_settings():
            rows = max(stepping.batch_rows(Run(*self._given, *self.shapes)))
            none = Pending(np.zeros((rows, self.box.dim)), np.zeros(rows, bool), [], [])
            told, state = self._told(Position([]), none), jax.eval_shape(pack, self.shapes)
            static = self._layouts, Layout.of(told)
            return program(_advance, self._fixed, state, *pack(told, np), static=static), none

    def _told(self, position: Position, pending: Pending) -> tuple[np.ndarray, ...]:
        rows, mask = pending.told()[1], np.zeros_like(pending.mask)
        values = np.full(len(mask), np.nan)
        mask[rows], values[rows] = True, np.ravel(pending.values)
        index = bisect.bisect_left(self._cursors, (position.phase, position.stage))
        cursor = index, position.repeats, position.pending is not None
        return np.array(cursor, np.int32), pending.points, mask, values

    def advance(self, position: Position) -> Position:
        if position.stage == STRAY:
            arrays = self.arrays(position) | {"nfev": np.int32(position.spent)}
            position = self.position(arrays, GENERATION)
        step, none = self._stepper
        told = np.concatenate(
            self._told(position, position.pending or none), axis=None, dtype=float
        )
        with versions.x64(), versions.unchecked():
            state, asking = step(self._fixed, position.state, told)
        asking, rows = np.asarray(asking), len(none.mask)
        accepted, index, repeats = map(int, asking[:3])
        points, mask = asking[3:-rows].reshape(rows, -1), asking[-rows:] > 0
        phase, stage = self._cursors[index]
        pending = None if phase == DONE else Pending(points, mask, [], [])
        return Position(state, accepted, phase, stage, repeats, pending)

    def fused(self, objective: Traced) -> Callable[[Position, int], Position]:
        """Compile a function that plays whole generations, up to a number of evaluations."""
        with own_settings():
            compiled = program(
                _chunk, Run(*self._given, *self.shapes), objective, np.True_, np.int32(0)
            )

        def play(position: Position, until: int) -> Position:
            run = Run(*self._given, **self.arrays(position))
            limits = np.bool_(position.phase == OPENING), np.int32(min(until, driver.MAX_EVALS))
            with own_settings():
                run, ends = jax.device_get(compiled(run, objective, *limits))
            return self.position(run._asdict(), DONE if ends else GENERATION)

        return play
