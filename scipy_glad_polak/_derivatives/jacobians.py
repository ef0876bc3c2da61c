"""The Jacobian of all values: the user's derivatives where given, and differences elsewhere."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from .._arguments.functions import Function
from .._arguments.options import Options
from .._arguments.variables import read_steps
from .._arrays import EPS, Mask, Matrix, Vector, entries, is_finite
from .._linalg import algebra_for
from .._problem.given import Parts, given_jacobians, over_free_variables
from .._problem.problem import Problem
from .._problem.sample import Sample
from .differences import Differences, Slopes
from .group import FAILURE, Group, groups_of
from .interior import shift_inside
from .sizes import Sizes
from .stacking import DenseStack, SparseStack
from .storage import prefers_sparse

COMPLEX_STEP = 1e-20  # in lengths
SHORTEST_STEP = 4 * EPS  # as a share of |x|


def ceiling(sample: Sample | None, sizes: Sizes, move: Vector | float = 0.0) -> Vector | None:
    """The most that each value can change over a move, unless it stands for failure."""
    if sample is None:
        return None
    variation = abs(sample.jacobian).dot(sizes.extents(sample.x) + np.abs(move))
    return np.fmin(FAILURE * (1 + abs(sample.values) + variation), np.inf)


class Jacobians:
    """Knows which function is differentiated how. What differences learn travels in the samples."""

    def __init__(
        self, problem: Problem, options: Options, distrusted: Collection[Function] = ()
    ) -> None:
        self.problem = problem
        self.with_jac = [f for f, _ in problem.curved if f.jac and f not in distrusted]
        self.is_sparse = prefers_sparse(problem, options)
        self.algebra = algebra_for(problem.limits, self.is_sparse, problem.check_time)
        linear: Parts = {f: f.matrix for f in problem.constraints if f.matrix is not None}
        stack = SparseStack if self.is_sparse else DenseStack
        self._stack = stack(problem, over_free_variables(problem, linear))

        size = len(problem.full_x0)
        self._rel_step = read_steps(options.finite_diff_rel_step, size, "`finite_diff_rel_step`")
        self._abs_step = read_steps(options.eps, size, "`eps`")
        given = set(self.with_jac)
        differenced = [pair for pair in problem.curved if pair[0] not in given and problem.n]
        self.groups = groups_of(problem, differenced, options.finite_diff_scheme)
        self.is_differenced = np.zeros(problem.value_count, bool)
        for group in self.groups:
            self.is_differenced[group.values] = group.scheme != "cs"
        self.is_differenced[0] = self.is_differenced[problem.blocks[0][1].start]
        self.are_exact = all(group.scheme == "cs" for group in self.groups)

    def at(self, sample: Sample, sizes: Sizes, earlier: Sample | None = None) -> Sample:
        """The sample with its Jacobian. Differences build on those of an `earlier` sample."""
        given = given_jacobians(self.problem, self.with_jac, sample.x)
        if self.groups:
            bare = Sample(sample.x, sample.values, sample.outer, None, given)
            return self._differenced(bare, sizes, earlier, wants_accuracy=False)
        jacobian = self._stack(over_free_variables(self.problem, given), sample)
        return Sample(sample.x, sample.values, sample.outer, jacobian, given)

    def finite_at(
        self, sample: Sample, sizes: Sizes, earlier: Sample | None = None
    ) -> Sample | None:
        """The same, if all is finite."""
        if not is_finite(sample.values):
            return None
        sample = self.at(sample, sizes, earlier)
        stored = entries(sample.jacobian)
        return sample if math.isfinite(stored.dot(stored)) else None

    def afresh(self, sample: Sample, sizes: Sizes, near: Sample) -> Sample | None:
        """The same, but the sample `near` it only shows what change would be a failure."""
        return self.finite_at(sample, sizes, near._replace(slopes=()))

    def accurate(self, sample: Sample, sizes: Sizes) -> Sample:
        """The differentiated sample with every difference taken, and to second order."""
        if sample.is_accurate:
            return sample
        return self._differenced(sample, sizes, sample, wants_accuracy=True)

    def beside(self, sample: Sample, known: Sample, sizes: Sizes, held: Mask | None) -> Matrix:
        """The Jacobian close by a known one, with the same bias; None if it is undefined."""
        if not is_finite(sample.values):
            return None
        if not known.slopes or any(g.is_guarded or g.scheme == "cs" for g in self.groups):
            sample = self.at(sample, sizes, known)
            return (self.accurate(sample, sizes) if known.is_accurate else sample).jacobian
        most = partial(ceiling, known, sizes)
        pairs = zip(self.groups, known.slopes, strict=True)
        found = [Differences(group, sample, most).beside(own, held) for group, own in pairs]
        return self._stacked(sample, found).jacobian

    def one_sided(self, sample: Sample, steps: Vector, sizes: Sizes, near: Sample) -> Sample:
        """The sample with plain forward differences over these steps."""
        most = partial(ceiling, near, sizes)
        found = [Differences(group, sample, most).forward(steps).slope for group in self.groups]
        return self._stacked(sample, found)._replace(is_accurate=self.are_exact)

    def with_gradient(self, sample: Sample, gradient: Vector) -> Sample:
        """The sample with another gradient of f, such as a mean of those around a kink."""
        jacobian = sample.jacobian.copy()
        entries(jacobian)[: len(gradient)] = gradient
        given, objective = dict(sample.given), self.problem.objective
        if objective in given and sample.outer is None:
            given[objective] = given[objective].copy()
            given[objective][0, self.problem.free] = gradient
        return sample._replace(jacobian=jacobian, given=given)

    def _stacked(self, sample: Sample, slopes: list[Vector]) -> Sample:
        given = given_jacobians(self.problem, self.with_jac, sample.x)
        parts = over_free_variables(self.problem, given)
        for group, slope in zip(self.groups, slopes, strict=True):
            parts.update(group.split(slope))
            group.count_jacobian()
        return Sample(sample.x, sample.values, sample.outer, self._stack(parts, sample), given)

    def _differenced(
        self, sample: Sample, sizes: Sizes, earlier: Sample | None, wants_accuracy: bool
    ) -> Sample:
        """If it `wants_accuracy`, the sample is its own `earlier` one, and its calls are reused."""
        parts = over_free_variables(self.problem, sample.given)
        noise, most = sizes.noise_at(sample), partial(ceiling, earlier, sizes)
        known = earlier.slopes if earlier and earlier.slopes else [None] * len(self.groups)
        found = []
        for group, last in zip(self.groups, known, strict=True):
            differences = Differences(group, sample, most)
            steps = self._steps(group, sample.x, sizes)
            is_first_measured = sizes.are_measured and not (last and last.has_seen_curvatures)
            is_central = wants_accuracy or is_first_measured or group.scheme == "3-point"
            if wants_accuracy and last and last.is_accurate:
                slopes = last
            elif group.scheme == "cs":
                slopes = differences.forward(steps)._replace(is_accurate=True)
            elif group.is_guarded:
                slopes = self._inside(differences, parts, sizes, steps, is_central)
            elif wants_accuracy and last:
                slopes = differences.refined(steps, noise, last)
            elif is_central:
                slopes = differences.central(steps, noise, last)
            else:
                slopes = differences.economical(steps, noise, last, not sizes.are_measured)
            parts.update(group.split(slopes.slope))
            found.append(slopes)
            if not (wants_accuracy and last):
                group.count_jacobian()
        jacobian = self._stack(parts, sample)
        is_accurate = all(slopes.is_accurate for slopes in found)
        return Sample(*sample[:3], jacobian, sample.given, tuple(found), is_accurate)

    def _steps(self, group: Group, x: Vector, sizes: Sizes) -> Vector:
        free = self.problem.free
        rel_step = self._rel_step if group.rel_step is None else group.rel_step
        if group.scheme == "cs":
            return COMPLEX_STEP * sizes.lengths.at(x)
        if rel_step is not None:
            return rel_step[free] * np.maximum(abs(x), sizes.guess.least)
        steps = sizes.steps_at(x) if self._abs_step is None else self._abs_step[free]
        least = group.functions[0].least_rel_step
        return np.maximum(steps, abs(x) * (SHORTEST_STEP + (0.0 if least is None else least[free])))

    def _inside(
        self, differences: Differences, parts: Parts, sizes: Sizes, steps: Vector, is_central: bool
    ) -> Slopes:
        """The slopes of f, from a base at which its differences keep to the kept rows.

        `parts` has those rows' Jacobians, which show where f may be called.
        """
        sample = differences.sample

        def at(shift: Vector) -> Slopes:
            base = self.problem.evaluate(sample.x + shift) if shift.any() else sample
            own = Differences(differences.group, base, differences.ceiling)
            if is_central:
                return own.central(steps, sizes.noise_at(base), None)
            return own.forward(steps)

        shift = shift_inside(self.problem, self.algebra, sample, self._stack(parts, sample), steps)
        near = at(shift)
        if not (is_central and shift.any()):
            return near
        secants = near.secants._replace(offset=near.secants.offset / 3)  # the errors add up
        return near._replace(slope=2 * near.slope - at(2 * shift).slope, secants=secants)
