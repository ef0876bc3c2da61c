"""The Jacobian of all values: the user's derivatives where given, and differences elsewhere."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .._arguments.functions import Function
from .._arguments.options import Options
from .._arguments.variables import read_steps
from .._arrays import EPS, Mask, Matrix, Vector, entries, largest
from .._linalg import algebra_for
from .._problem.problem import Problem
from .._problem.sample import Sample
from .differences import Differences, Slopes
from .group import Group, groups_of
from .interior import shift_inside
from .stacking import DenseStack, Parts, SparseStack
from .storage import prefers_sparse

# In lengths. Above sqrt(eps), as the bias of a forward difference is removed before it matters.
FIRST_STEP = 1e-6
COMPLEX_STEP = 1e-20
FELT = 6.0  # standard deviations; two noisy values hardly ever differ by more
MEASURED_WITHIN = 0.03  # in lengths; farther away, measured noise says nothing
# The share of a forward difference's bias that a parabola may leave. It is more where the step is
# not small beside x, as a logarithm bends over the distance to zero.
TRUNCATION = 1e-5, 1e-3


class Calibration(NamedTuple):
    """The noise that was measured at x, and the central steps that suit it."""

    x: Vector
    noise: Vector  # the standard deviation of each value
    is_noisy: bool  # whether any is more than rounding
    jumps: Vector | None = None  # the largest seen, if noise shows only over long moves
    step: float | None = None  # in lengths; None if the first steps serve
    shortening: Any = 1.0  # of each variable's step


class Jacobians:
    """Owns the choice of storage, each variable's length, and the difference steps."""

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
        self._stack = stack(problem.blocks, problem.n, self._over_free_variables(linear))

        size = len(problem.full_x0)
        self._rel_step = read_steps(options.finite_diff_rel_step, size, "`finite_diff_rel_step`")
        self._abs_step = read_steps(options.eps, size, "`eps`")
        self.groups = groups_of(problem, differenced, options.finite_diff_scheme)
        self._differences = [Differences(group) for group in self.groups]
        self.are_exact = all(group.scheme == "cs" for group in self.groups)
        self.is_differenced = np.zeros(problem.variables.stop)
        for group in self.groups:
            self.is_differenced[group.values] = group.scheme != "cs"
        self.least_unit = np.minimum(1.0, problem.upper - problem.lower)
        self.calibration: Calibration | None = None

    def set_units(self, least_unit: Vector) -> None:
        """Take the size of each variable when its value is small."""
        self.least_unit = least_unit

    def set_calibration(self, calibration: Calibration | None) -> None:
        self.calibration = calibration

    def forget(self) -> None:
        for differences in self._differences:
            differences.forget()

    def lengths(self, x: Vector) -> Vector:
        """The distance along each variable over which the functions may bend."""
        return np.maximum(abs(x), self.least_unit)

    def resolution(self) -> float:
        """The move, in lengths, whose effect on a gradient is as large as the gradient's error."""
        if self.are_exact:
            return 0.0
        return EPS / FIRST_STEP * 100 if (step := self._step()) is None else 10 * step**2

    @property
    def is_noisy(self) -> bool:
        return self.calibration is not None and self.calibration.is_noisy

    def _step(self) -> float | None:
        return None if self.calibration is None else self.calibration.step

    def is_calibrated_at(self, x: Vector) -> bool:
        if self.calibration is None:
            return False
        return largest((x - self.calibration.x) / self.units(x)) <= MEASURED_WITHIN

    def noise(self, sample: Sample) -> Vector:
        """The likely error of each value: the rounding of its terms, or more if measured."""
        terms = abs(sample.values)
        if sample.jacobian is not None:
            terms = terms + abs(sample.jacobian).dot(abs(sample.x))
        measured = self.measured_noise(sample.x)
        return EPS * terms if measured is None else np.maximum(EPS * terms, measured)

    def measured_noise(self, x: Vector) -> Vector | None:
        """Noise that is mere rounding is forgotten elsewhere, as the values' sizes change."""
        if self.calibration is None or not (self.calibration.is_noisy or self.is_calibrated_at(x)):
            return None
        return self.calibration.noise

    def units(self, x: Vector) -> Vector:
        """The lengths, cut where calibration found that the functions bend sooner."""
        if self.calibration is None:
            return self.lengths(x)
        return np.maximum(abs(x), self.least_unit * self.calibration.shortening)

    def slope_noise(self, sample: Sample) -> Vector:
        """The likely error in each value's change over one length, as differences give it."""
        if self.are_exact:
            return self.is_differenced
        step = FIRST_STEP if (steps := self._step()) is None else steps
        return self.noise(sample) * (self.is_differenced / step)

    def error(self, sample: Sample, weights: Vector) -> Vector:
        """The likely error that differencing leaves in each entry of the weighted gradient."""
        error = np.zeros(self.problem.n)
        if self.are_exact:
            return error
        noise = abs(weights) * self.noise(sample)
        for group, slopes in zip(self.groups, sample.slopes, strict=True):
            if slopes.half_curvature is not None:
                offset = abs(slopes.secants.offset)
                error += group.transposed_times(slopes.slope != 0, noise) / offset
                if group.functions[0] is self.problem.objective:  # its zeros may be rounding
                    error += noise[0] * (slopes.slope[0] == 0) / offset
                bias = abs(group.transposed_times(slopes.half_curvature, weights)) * offset
                error += (offset / abs(sample.x)).clip(*TRUNCATION) * bias
        return error

    def unfelt(self, sample: Sample) -> Mask:
        """The variables whose difference steps left f as it was, but for its noise."""
        if not self.is_differenced[0]:
            return np.zeros(self.problem.n, bool)
        slopes = sample.slopes[0]
        steepest = np.maximum(abs(slopes.slope[0]), abs(slopes.secants.slope[0]))
        return steepest * abs(slopes.secants.offset) <= FELT * self.noise(sample).item(0)

    def at(self, sample: Sample) -> Sample:
        """The sample with its Jacobian."""
        given = self._given_at(sample.x)
        if not self.groups:
            jacobian = self._stack(self._over_free_variables(given))
            return Sample(sample.x, sample.values, jacobian, given)
        return self._differenced(Sample(sample.x, sample.values, None, given), False)

    def beside(self, sample: Sample, near: Sample, held: Mask | None = None) -> Sample:
        """`near` with a Jacobian to subtract the sample's from. `held` columns may be skipped."""
        if not self.groups or any(g.is_guarded or g.scheme == "cs" for g in self.groups):
            near = self.at(near)
            return self.accurate(near) if sample.is_accurate else near
        given = self._given_at(near.x)
        parts = dict(self._over_free_variables(given))
        for own, known in zip(self._differences, sample.slopes, strict=True):
            parts.update(
                own.group.split(own.beside(near, known, None if held is None else ~held).slope)
            )
            for function in own.group.functions:
                function.njev += 1
        return Sample(near.x, near.values, self._stack(parts), given)

    def one_sided(self, sample: Sample) -> Sample | None:
        """With derivatives that assume nothing, over steps too short to cross a kink; if finite."""
        if not np.isfinite(sample.values).all():
            return None
        given = self._given_at(sample.x)
        parts, steps = dict(self._over_free_variables(given)), EPS**0.5 * self.lengths(sample.x)
        for own in self._differences:
            parts.update(own.group.split(own.forward(sample, steps).slope))
            for function in own.group.functions:
                function.njev += 1
        jacobian = self._stack(parts)
        if not np.isfinite(entries(jacobian)).all():
            return None
        return Sample(sample.x, sample.values, jacobian, given, (), self.are_exact)

    def with_gradient(self, sample: Sample, gradient: Vector) -> Sample:
        """The sample with another gradient of f, such as a mean of those around a kink."""
        jacobian, given = sample.jacobian.copy(), dict(sample.given)
        entries(jacobian)[: len(gradient)] = gradient
        if (own := given.get(self.problem.objective)) is not None:
            given[self.problem.objective] = own = own.copy()
            own[0, self.problem.free] = gradient
        return sample._replace(jacobian=jacobian, given=given)

    def again(self, sample: Sample) -> Sample:
        """The sample differenced afresh, after a change of steps."""
        self.forget()
        if not self.groups:
            return sample
        return self._differenced(Sample(sample.x, sample.values, None, sample.given), False)

    def accurate(self, sample: Sample) -> Sample:
        """The sample with every difference taken, and to second order."""
        return sample if sample.is_accurate else self._differenced(sample, True)

    def _given_at(self, x: Vector) -> Parts:
        if not self.with_jac:
            return {}
        self.problem.return_to(x)
        full = self.problem.expand(x)
        return {f: self.problem.as_user(f.jacobian, full) for f in self.with_jac}

    def _over_free_variables(self, parts: Parts) -> Parts:
        if not self.problem.has_fixed:
            return parts
        return {function: matrix[:, self.problem.free] for function, matrix in parts.items()}

    def _differenced(self, sample: Sample, is_accurate: bool) -> Sample:
        parts, found = dict(self._over_free_variables(sample.given)), {}
        lengths, noise = self.lengths(sample.x), self.noise(sample)
        # The kept rows' Jacobian comes first: it shows where f may be called.
        for k in sorted(range(len(self.groups)), key=lambda k: self.groups[k].is_guarded):
            group, differences = self.groups[k], self._differences[k]
            known = sample.slopes[k] if sample.slopes else None
            steps = self.steps(group, sample.x, lengths)
            is_central = is_accurate or group.scheme == "3-point" or self._step() is not None
            if group.scheme == "cs" or (known is not None and known.half_curvature is not None):
                found[k] = known or differences.forward(sample, steps)
            elif group.is_guarded:
                found[k] = self._inside(differences, sample, self._stack(parts), steps, is_central)
            elif is_central:
                found[k] = differences.second_order(sample, steps, noise, known)
            else:
                found[k] = differences.economical(sample, steps, lengths, noise)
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

    def steps(self, group: Group, x: Vector, lengths: Vector) -> Vector:
        free = self.problem.free
        rel_step = self._rel_step if group.rel_step is None else group.rel_step
        if group.scheme == "cs":
            return COMPLEX_STEP * lengths
        if rel_step is not None:
            return rel_step[free] * lengths
        if self._abs_step is not None:
            return np.maximum(self._abs_step[free], 4 * EPS * abs(x))
        if self.calibration is not None and self.calibration.step is not None:
            return self.calibration.step * self.calibration.shortening * lengths
        return (EPS ** (1 / 3) if group.scheme == "3-point" else FIRST_STEP) * lengths

    def room(self, sample: Sample, steps: Vector) -> Vector:
        """A short shift after which every variable can move by its step, either way."""
        return shift_inside(self.problem, self.algebra, sample, sample.jacobian, steps)

    def _inside(
        self, own: Differences, sample: Sample, jacobian: Matrix, steps: Vector, is_central: bool
    ) -> Slopes:
        """The slopes of f, from a base at which its differences keep to the kept rows."""

        def at(base: Sample) -> Slopes:
            if is_central:
                return own.second_order(base, steps, self.noise(base))
            return own.forward(base, steps)

        shift = shift_inside(self.problem, self.algebra, sample, jacobian, steps)
        if not shift.any():
            return at(sample)
        near = at(self.problem.evaluate(sample.x + shift))
        if not is_central:
            return near
        far = at(self.problem.evaluate(sample.x + 2 * shift))
        secants = near.secants._replace(offset=near.secants.offset / 3)  # the errors add up
        return near._replace(slope=2 * near.slope - far.slope, secants=secants)

    def blame(self, sample: Sample) -> str:
        """The name of the first function whose value or derivative is not finite."""
        blocks = self.problem.blocks
        for function, block in blocks:
            if not np.isfinite(sample.values[block]).all():
                return function.fun_name
        for function, block in blocks:
            if not np.isfinite(entries(sample.jacobian[block])).all():
                if function in self.with_jac:
                    return function.jac_name
                if function is self.problem.objective and len(self.problem.kept):
                    return "a difference of `fun`, for which `keep_feasible` may leave no room,"
                return f"a difference of {function.fun_name}"
        return "a function"
