"""That no branch and no fold is missing.

A branch meets a face of the box, or ends where the function is not smooth, or is closed. If it is
closed, the parameter is greatest somewhere, and there the Jacobian in x is singular. So the roots
on the faces and those of (f, det J) touch every branch, and both are square systems. Between their
values of the parameter the number of roots cannot change, so one proved list in each stretch shows
whether the tracing has lost or jumped a part.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from mmjax.continuation.curve import Curve, Flags, Places
from mmjax.continuation.special import Kind
from mmjax.continuation.survey import Survey, cut, distinct
from mmjax.continuation.tracing import ACROSS, on_paths
from mmjax.core.backends import norm
from mmjax.core.shapes import Float
from mmjax.proof import guards, intervals
from mmjax.proof.graph import Graph, Node, substituted, total
from mmjax.proof.intervals.derivatives import jacobian
from mmjax.proof.provers.family import FamilyProver
from mmjax.proof.provers.roots import RootsProver
from mmjax.proof.provers.verdict import Doubt, verdict
from mmjax.proof.recording.recorder import Recording
from mmjax.solve.proving.formula import Formula
from mmjax.solve.proving.rows import among_free, boxes_on_all_axes, on_all_axes
from mmjax.solve.proving.words import Prove

Boxes = Float[np.ndarray, "m d+1 2"]
_SHORT, _LONG = (3000, 60_000_000), (200_000, 4_000_000_000)
"""The most nodes of the formula with its determinant, and the operations on one interval."""
_HOLE = 2 * ACROSS  # around each crossing and break, in sides of the box
_SAME, _THIN = 1e-6, 1e-9


def _determinant(rows: list[list[Node]]) -> Node:
    @functools.cache
    def minor(columns: tuple[int, ...]) -> Node:
        row = rows[-len(columns)]
        if len(columns) == 1:
            return row[columns[0]]
        terms = [
            row[column] * minor(columns[:at] + columns[at + 1 :]) * (-1) ** at
            for at, column in enumerate(columns)
            if row[column].value != 0
        ]
        return total(terms) if terms else row[0].graph.constant(0)

    return minor(tuple(range(len(rows))))


class Outcome(NamedTuple):
    proved: bool
    undecided: Float[np.ndarray, "m full 2"]
    reason: str = ""


class Proof:
    """Its own points are on the free axes, in the user's units."""

    def __init__(self, curve: Curve, prove: Prove) -> None:
        nodes, self._effort = _LONG if prove else _SHORT
        self._curve, self._axes, self._most = (
            curve,
            curve.axes,
            None if isinstance(prove, bool) else prove,
        )
        self._formula = Formula(curve.function, graph := Graph(nodes), may_change=bool(prove))
        self._formula.check_all_over()
        self._bounds, self._equations = self._axes.pairs[self._axes.free], self._formula.outputs
        graph.most_nodes, dim = nodes, len(self._equations)
        slopes = jacobian(self._equations, dim + 1)
        square = [slopes[row * (dim + 1) :][:dim] for row in range(dim)]
        # Wherever the function may not be smooth, the determinant may be 0.
        smooth = guards.continuous([*self._equations, *slopes])
        self._singular = smooth.choose(_determinant(square), 0)
        graph.most_nodes = np.inf
        self._open: list[Boxes] = []

    def _places(self, points: np.ndarray) -> Places:
        return self._curve.from_user(on_all_axes(self._axes, points))

    def _points(self, places: Places) -> np.ndarray:
        return self._curve.to_user(places)[:, self._axes.free]

    def _boxes(self, prover: RootsProver | FamilyProver) -> float:
        return self._most or self._effort / prover.box_cost

    def _roots(
        self, equations: list[Node], fixed: dict[int, float], known: np.ndarray
    ) -> np.ndarray:
        """With some coordinates `fixed`. What is left open is noted, but for the holes."""
        axes = [axis for axis in range(len(self._bounds)) if axis not in fixed]
        whole = np.array([[fixed.get(axis, 0)] * 2 for axis in range(len(self._bounds))], float)
        log = tuple(
            at for at, axis in enumerate(axes) if axis in among_free(self._axes, self._axes.log)
        )
        prover, holes = RootsProver(equations, self._bounds[axes], (), log), self._holes
        for axis, value in fixed.items():
            holes = holes[(holes[:, axis, 0] <= value) & (value <= holes[:, axis, 1])]
        wide = np.where(holes == self._bounds, [-np.inf, np.inf], holes)[:, axes].T
        prover.holes = intervals.between(*wide)
        prover.learn(known[:, axes])
        prover.run(self._boxes(prover))
        self._effort -= round(prover.count * prover.box_cost)
        found = verdict(prover)
        undecided = found.undecided[[doubt is not Doubt.FACE for doubt in found.doubts]]
        boxes, points = (
            np.tile(whole, (len(undecided), 1, 1)),
            np.tile(whole[:, 0], (len(found.points), 1)),
        )
        boxes[:, axes], points[:, axes] = undecided, found.points
        self._open.append(boxes)
        return points

    def _on_faces(self, fixed: dict[int, float], known: np.ndarray) -> list[np.ndarray]:
        """A face on which an equation vanishes holds whole branches, which end on its own faces.
        Any other branch meets it only at a crossing."""
        points = []
        for axis, end in itertools.product(range(len(self._bounds)), (0, 1)):
            if (
                axis in fixed
                or frozenset((face := fixed | {axis: self._bounds[axis, end]}).items())
                in self._seen
            ):
                continue
            self._seen.add(frozenset(face.items()))
            equations = [each for each in substituted(self._equations, face) if each.value != 0]
            if any(each.value for each in equations):
                continue
            if len(face) == len(self._bounds):
                points.append(np.array([[face[at] for at in sorted(face)]]))
            elif (
                len(equations) < len(self._bounds) - len(face) and len(self._bounds) - 1 not in face
            ):
                points += self._on_faces(face, known)
            else:
                there = np.isclose(known[:, list(face)], list(face.values()), 1e-9, 0).all(1)
                points.append(
                    self._roots(equations or [self._singular.graph.constant(0)], face, known[there])
                )
        return points

    def _slices(self, levels: np.ndarray) -> list[np.ndarray]:
        """The roots at each of those values of the parameter."""
        dim, log = len(self._equations), among_free(self._axes, self._axes.log)
        together = FamilyProver(Recording(self._equations, dim + 1), self._bounds[:-1], log)
        proved, points, owners = together.prove(
            levels[:, None], self._boxes(together) / len(levels)
        )
        points, none = np.c_[points, levels[owners]], np.zeros((0, dim + 1))
        return [
            points[owners == row]
            if proved[row]
            else self._roots(substituted(self._equations, {dim: level}), {dim: level}, none)
            for row, level in enumerate(levels.tolist())
        ]

    def _joints(self, survey: Survey, size: float = 1) -> Boxes:
        joints = np.concatenate([survey.special[Kind.CROSSING], survey.breaks])
        return np.stack([self._points(joints + side * size * _HOLE) for side in (-1, 1)], -1)

    def _fault(self, survey: Survey, folds: Places, ends: Places, slices: list[np.ndarray]) -> str:
        traced, holes = survey.special[Kind.FOLD], self._holes.transpose(2, 0, 1)
        points = self._points(traced)[:, None]
        traced = traced[~((holes[0] <= points) & (points <= holes[1])).all(2).any(1)]
        same = norm(traced[:, None] - folds) < _SAME
        if not (same.any(0).all() and same.any(1).all()):
            return "the folds that were traced are not the formula's"
        if not on_paths(ends, survey.paths).all():
            return "a root on a face is on no branch that could be traced"
        for level, points in zip(self._levels, slices, strict=True):
            listed, places = cut(survey.paths, level, self._curve.none), self._places(points)
            near = norm(listed[:, None] - places) < 1e-3
            if len(listed) != len(places) or not (near.any(0).all() and near.any(1).all()):
                return (
                    "the formula's roots at some value of p could not be matched with the branches"
                )
        return ""

    def outcome(self, survey: Survey) -> Outcome:
        """The survey is traced again if it lacks something."""
        curve, self._holes, self._seen = self._curve, self._joints(survey), set[frozenset[object]]()
        ends = np.concatenate(
            [curve.none.place, *(path.points.place[[0, -1]] for path in survey.paths)]
        )
        folds = self._roots(
            [*self._equations, self._singular], {}, self._points(survey.special[Kind.FOLD])
        )
        faces = np.concatenate([folds[:0], *self._on_faces({}, self._points(ends))])
        folds, faces, slices = self._places(folds), self._places(faces), []
        self._levels = np.zeros(0)
        open_boxes = np.concatenate(self._open)
        if self._explained(open_boxes, survey)[0].all() or self._small(open_boxes):
            holes = self._places(np.concatenate([self._holes, open_boxes]).mean(2))[:, -1]
            marks = np.r_[folds[:, -1], faces[:, -1], holes, curve.box.low[-1], curve.box.high[-1]]
            marks = np.sort(marks[distinct(marks[:, None], 1e-9)])
            levels = marks[:-1] + 0.47 * np.diff(marks)
            self._levels = levels[(abs(levels[:, None] - holes) > _HOLE).all(1)]
            places = np.zeros((len(self._levels), curve.box.dim)) + self._levels[:, None]
            slices = self._slices(self._points(places)[:, -1])
        if self._fault(survey, folds, faces, slices):
            survey.afresh(np.concatenate([*map(self._places, slices), folds, faces]))
        self._formula.rows(
            curve.to_user(np.concatenate([folds, faces, *map(self._places, slices)]))
        )
        open_boxes, joints = np.concatenate(self._open), self._joints(survey)
        explained, tubes = self._explained(open_boxes, survey)
        self._holes = np.concatenate(
            [self._holes, joints[(joints[:, None] != self._holes).any((2, 3)).all(1)]]
        )
        if reason := self._fault(survey, folds, faces, slices):
            return Outcome(False, self._axes.pairs[None], reason)
        undecided = boxes_on_all_axes(
            self._axes, np.concatenate([self._holes, tubes, open_boxes[~explained]])
        )
        return Outcome(bool(explained.all()), undecided)

    def _explained(self, boxes: Boxes, survey: Survey) -> tuple[Flags, Boxes]:
        """Which lie around a crossing or a break, or along a trivial branch on an edge of the box.
        Also gives the thin boxes around such branches that they lie in."""
        lines = [
            each.points.place
            for each in survey.paths
            if np.ptp(each.points.place[:, :-1], axis=0).max() < _THIN
        ]
        ends = np.reshape(
            [(line.min(0) - _THIN, line.max(0) + _THIN) for line in lines], (-1, len(self._bounds))
        )
        tubes = self._points(ends).reshape(-1, 2, len(self._bounds)).mT
        around = np.concatenate([tubes, self._joints(survey, 1.01)])
        within = (
            (around[..., 0] <= boxes[:, None, :, 0]) & (boxes[:, None, :, 1] <= around[..., 1])
        ).all(2)
        return within.any(1), tubes[within[:, : len(tubes)].any(0)]

    def _small(self, boxes: Boxes) -> bool:
        return bool((abs(self._places(boxes[..., 1]) - self._places(boxes[..., 0])) < _HOLE).all())
