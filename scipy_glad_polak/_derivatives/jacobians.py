"""The Jacobian of all values: the user's derivatives where given, and differences elsewhere."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from .._arguments.functions import Function
from .._arguments.options import Options
from .._arguments.variables import read_steps
from .._arrays import EPS, Mask, Matrix, Vector, entries, largest
from .._linalg import algebra_for
from .._problem.given import given_jacobians, over_free_variables
from .._problem.problem import Problem
from .._problem.sample import Sample
from .differences import Differences, Slopes
from .group import Group, groups_of
from .interior import shift_inside
from .sizes import guessed_sizes
from .stacking import DenseStack, SparseStack
from .storage import prefers_sparse

COMPLEX_STEP = 1e-20
# A difference step that changes a value by so many times its size has met a code for failure.
FAILURE = 1e3


class Jacobians:
    """Owns the choice of storage, the sizes, and the memory of earlier differences."""

    def __init__(
        self, problem: Problem, options: Options, distrusted: Collection[Function] = ()
    ) -> None:
        self.problem = problem
        self.with_jac = [f for f, _ in problem.curved if f.jac and f not in distrusted]
        given = set(self.with_jac)
        differenced = [pair for pair in problem.curved if pair[0] not in given and problem.n]
        self.is_sparse = prefers_sparse(problem, options)
        self.algebra = algebra_for(problem.rows, self.is_sparse, problem.check_time)
        linear = {f: f.matrix for f, _ in problem.blocks if f.matrix is not None}
        stack = SparseStack if self.is_sparse else DenseStack
        self._stack = stack(problem.blocks, problem.n, over_free_variables(problem, linear))

        size = len(problem.full_x0)
        self._rel_step = read_steps(options.finite_diff_rel_step, size, "`finite_diff_rel_step`")
        self._abs_step = read_steps(options.eps, size, "`eps`")
        self.groups = groups_of(problem, differenced, options.finite_diff_scheme)
        self.are_exact = all(group.scheme == "cs" for group in self.groups)
        self.is_differenced = np.zeros(problem.variables.stop)
        for group in self.groups:
            self.is_differenced[group.values] = group.scheme != "cs"
        self.sizes = self.guess = guessed_sizes(problem)
        self._ceiling = np.full(problem.variables.stop, np.inf)  # that of the last sample
        self.forget()

    def forget(self) -> None:
        """Drop the constant slopes and the curvatures that earlier differences found."""
        self._differences = [Differences(group, self._ceiling) for group in self.groups]

    def lengths(self, x: Vector) -> Vector:
        return self.sizes.lengths(x)

    def extents(self, x: Vector) -> Vector:
        """The lengths, or the guessed ones where those are longer."""
        return np.maximum(self.sizes.lengths(x), self.guess.lengths(x))

    def noise(self, sample: Sample) -> Vector:
        """The likely error of each value: the rounding of its terms, or more if measured."""
        terms = abs(sample.values)
        if sample.jacobian is not None:
            terms = terms + abs(sample.jacobian).dot(abs(sample.x))
        return np.maximum(EPS * terms, self.sizes.noise)

    def ceiling(self, sample: Sample, move: Any = 0.0) -> Vector:
        """The most that each value can change over a move, unless it stands for failure."""
        variation = abs(sample.jacobian).dot(self.extents(sample.x) + abs(move))
        return np.fmin(FAILURE * (1 + abs(sample.values) + variation), np.inf)

    def slope_noise(self, sample: Sample, move: Vector) -> Vector:
        """The likely error in each value's change over a move, as differences foretell it."""
        steps = largest(move / self.sizes.steps_at(sample.x))
        return self.noise(sample) * (self.is_differenced * steps)

    def error(self, sample: Sample, weights: Vector) -> Vector:
        """The likely error that noise leaves in each entry of the weighted gradient."""
        if self.are_exact or not sample.slopes:
            return np.zeros(self.problem.n)
        noise = abs(weights) * self.noise(sample) * self.is_differenced
        # A zero slope of a constraint is taken to be structural. One of f may be rounding.
        present = noise[0] + noise[1:] @ (sample.jacobian[1:] != 0)
        return present / np.max([abs(slopes.secants.offset) for slopes in sample.slopes], 0)

    def at(self, sample: Sample) -> Sample:
        """The sample with its Jacobian."""
        if not self.groups:
            return self._stacked(sample, [])
        given = given_jacobians(self.problem, self.with_jac, sample.x)
        sample = self._differenced(Sample(sample.x, sample.values, None, given), False)
        self._ceiling[:] = self.ceiling(sample)
        return sample

    def beside(self, sample: Sample, move: Vector, held: Mask | None = None) -> Matrix:
        """The Jacobian after a short move, to subtract the sample's from; None if undefined.

        The columns of `held` variables may be skipped.
        """
        near = self.problem.evaluate(sample.x + move)
        if not np.isfinite(near.values).all():
            return None
        if not sample.slopes or any(g.is_guarded or g.scheme == "cs" for g in self.groups):
            near = self.at(near)
            return (self.accurate(near) if sample.is_accurate else near).jacobian
        pairs = zip(self._differences, sample.slopes, strict=True)
        found = [own.beside(near, known, held) for own, known in pairs]
        return self._stacked(near, found).jacobian

    def one_sided(self, sample: Sample, steps: Vector) -> Sample:
        """The sample with forward differences that assume nothing of earlier points."""
        found = [own.forward(sample, steps) for own in self._differences]
        return self._stacked(sample, found)._replace(is_accurate=self.are_exact)

    def _stacked(self, sample: Sample, found: list[Slopes]) -> Sample:
        given = given_jacobians(self.problem, self.with_jac, sample.x)
        parts = over_free_variables(self.problem, given)
        for group, slopes in zip(self.groups, found, strict=True):
            parts.update(group.split(slopes.slope))
            for function in group.functions:
                function.njev += 1
        return Sample(sample.x, sample.values, self._stack(parts), given)

    def with_gradient(self, sample: Sample, gradient: Vector) -> Sample:
        """The sample with another gradient of f, such as a mean of those around a kink."""
        jacobian = sample.jacobian.copy()
        given = dict(sample.given)
        entries(jacobian)[: len(gradient)] = gradient
        if (own := given.get(self.problem.objective)) is not None:
            given[self.problem.objective] = own = own.copy()
            own[0, self.problem.free] = gradient
        return sample._replace(jacobian=jacobian, given=given)

    def finite_at(self, sample: Sample) -> Sample | None:
        """The sample with its Jacobian, if all is finite."""
        if not math.isfinite(largest(sample.values)):
            return None
        stored = entries((sample := self.at(sample)).jacobian)
        return sample if math.isfinite(stored.dot(stored)) else None

    def afresh(self, sample: Sample) -> Sample | None:
        """The same, but owing nothing to earlier differences."""
        self.forget()
        return self.finite_at(sample)

    def after(self, sample: Sample, move: Vector) -> Sample | None:
        """The same after a move."""
        return self.afresh(self.problem.evaluate(sample.x + move)) if move.any() else None

    def accurate(self, sample: Sample) -> Sample:
        """The sample with every difference taken, and to second order."""
        return sample if sample.is_accurate else self._differenced(sample, True)

    def _differenced(self, sample: Sample, is_accurate: bool) -> Sample:
        parts = over_free_variables(self.problem, sample.given)
        found = {}
        noise = self.noise(sample)
        # The kept rows' Jacobian comes first: it shows where f may be called.
        for k in sorted(range(len(self.groups)), key=lambda k: self.groups[k].is_guarded):
            group = self.groups[k]
            differences = self._differences[k]
            known = sample.slopes[k] if sample.slopes else None
            steps = self._steps(group, sample.x)
            is_central = (
                is_accurate
                or group.scheme == "3-point"
                or (self.sizes.steps is not None and not differences.has_curvatures)
            )
            if group.scheme == "cs" or (known is not None and known.half_curvature is not None):
                found[k] = known or differences.forward(sample, steps)
            elif group.is_guarded:
                found[k] = self._inside(differences, sample, self._stack(parts), steps, is_central)
            elif is_central:
                found[k] = differences.second_order(sample, steps, noise, known)
            else:
                found[k] = differences.economical(sample, steps, noise, self.sizes.steps is None)
            parts.update(group.split(found[k].slope))
            for function in group.functions:
                function.njev += known is None
        slopes = tuple(found[k] for k in range(len(found)))
        is_accurate = all(
            own.half_curvature is not None or group.scheme == "cs"
            for group, own in zip(self.groups, slopes, strict=True)
        )
        jacobian = self._stack(parts)
        return Sample(sample.x, sample.values, jacobian, sample.given, slopes, is_accurate)

    def _steps(self, group: Group, x: Vector) -> Vector:
        free = self.problem.free
        rel_step = self._rel_step if group.rel_step is None else group.rel_step
        if group.scheme == "cs":
            return COMPLEX_STEP * self.lengths(x)
        if rel_step is not None:
            return rel_step[free] * np.maximum(abs(x), self.guess.least)
        steps = self.sizes.steps_at(x) if self._abs_step is None else self._abs_step[free]
        return np.maximum(steps, 4 * EPS * abs(x))

    def room(self, sample: Sample, steps: Vector) -> Vector:
        """A short shift after which every variable can move by its step, either way."""
        return shift_inside(self.problem, self.algebra, sample, sample.jacobian, steps)

    def _inside(
        self, own: Differences, sample: Sample, jacobian: Matrix, steps: Vector, is_central: bool
    ) -> Slopes:
        """The slopes of f, from a base at which its differences keep to the kept rows."""

        def at(shift: Vector) -> Slopes:
            base = self.problem.evaluate(sample.x + shift) if shift.any() else sample
            if is_central:
                return own.second_order(base, steps, self.noise(base))
            return own.forward(base, steps)

        near = at(shift := shift_inside(self.problem, self.algebra, sample, jacobian, steps))
        if not (is_central and shift.any()):
            return near
        secants = near.secants._replace(offset=near.secants.offset / 3)  # the errors add up
        return near._replace(slope=2 * near.slope - at(2 * shift).slope, secants=secants)
