"""The residuals' Jacobian at the points that the method asks about: given, or differenced."""

from __future__ import annotations

import contextvars
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Matrix, Vector, entries, peak, refuse_if_too_large
from ..._derivatives.stencil import first_offsets
from ..._problem.problem import Problem
from .differences import NEARBY, Differences, Slopes
from .function import Evaluation, Residuals
from .linearisation import Linearisation
from .noise import measure_jump, measure_noise
from .probes import Probes

SHORT_STEP = 3 * NEARBY  # in difference steps; after it the end is near, and accuracy matters


class Source(NamedTuple):
    """Where the Jacobian comes from: `least_squares`' arguments, checked."""

    jac: Callable[[Vector], Any] | None
    scheme: str
    diff_step: Vector | None
    sparsity: Matrix


class Derivatives:
    """`room(x, steps)` is a short shift after which such steps break no `keep_feasible` limit."""

    def __init__(
        self,
        problem: Problem,
        residuals: Residuals,
        source: Source,
        room: Callable[[Vector, Vector], Vector],
    ) -> None:
        self._problem, self._residuals, self.source, self._room = problem, residuals, source, room
        self._context = contextvars.copy_context()  # with the user's settings of NumPy's warnings
        self.latest: Linearisation | None = None
        self.count = 0
        shape = len(residuals.latest.residuals), len(problem.full_x0)
        if source.sparsity is not None and source.sparsity.shape != shape:
            raise ValueError(
                f"`jac_sparsity` has shape {source.sparsity.shape}, but must have shape {shape}."
            )
        if source.jac is None and source.sparsity is None:
            refuse_if_too_large(*shape, "Differencing `fun`", "Pass `jac_sparsity`, or a `jac`.")

    @cached_property
    def _probes(self) -> Probes:
        return Probes(self._problem, self._residuals, self.source.sparsity, self._context)

    @cached_property
    def _differences(self) -> Differences:
        source = self.source
        return Differences(self._probes, source.scheme, source.diff_step, self._problem.full_x0)

    def return_to(self, x: Vector) -> None:
        """Make x the point of the last call. A model that keeps state then holds x."""
        if self._residuals.is_at_latest and np.array_equal(self._residuals.latest.x, x):
            return
        self._problem.points.force(x.tobytes())
        self._residuals.other_calls += 1
        self._context.run(self._residuals, x.copy())

    def distrust_jac(self) -> None:
        self.source, self.latest = self.source._replace(jac=None), None

    def at(
        self, x: Vector, must_be_accurate: bool = False, is_cramped: bool = False
    ) -> Linearisation:
        """`is_cramped` says that a kink may be close by."""
        known = self.latest
        is_here = known is not None and np.array_equal(known.x, x)
        if known is not None and is_here and (known.is_accurate or not must_be_accurate):
            return known
        if self.source.jac is not None or not np.array_equal(self._residuals.latest.x, x):
            self.return_to(x)
        base = self._residuals.latest
        self.count += not is_here
        with np.errstate(all="ignore"):
            if self.source.jac is not None:
                jacobian = self._residuals.as_jacobian(self._context.run(self.source.jac, x.copy()))
                self.latest = Linearisation(base, Slopes(jacobian), 0.0)
                return self.latest
            if known is not None:
                steps = self._differences.steps_at(x)
                must_be_accurate |= peak(abs(x - known.x) / steps) < SHORT_STEP
            slopes = self._differences.short(base) if is_cramped else None
            slopes = slopes or self._differenced(base, must_be_accurate)
            self.latest = Linearisation(base, slopes, self._differences.noise)
        # A constraint's `jac` may read what `fun` has left in a shared model.
        if any(constraint.jac for constraint in self._problem.constraints):
            self.return_to(x)
        return self.latest

    def with_noise(self, point: Linearisation, move: Vector) -> Linearisation:
        """The point with the noise that may have blocked a short move."""
        probes, base, jacobian = self._probes, point.evaluation, point.jacobian
        noise, jump = point.noise, measure_jump(probes, base, jacobian, move)
        if self.source.jac is not None:  # differences measure it as they go
            steps = self._differences.steps_at(base.x)
            offsets = next(first_offsets(steps, probes.upper - base.x, base.x - probes.lower))
            noise = np.maximum(noise, measure_noise(probes, base, jacobian, offsets))
        self.latest = Linearisation(base, point.slopes, noise, jump)
        return self.latest

    def _differenced(self, base: Evaluation, must_be_accurate: bool) -> Slopes:
        slopes = self._differences.at(base, must_be_accurate)
        if np.isfinite(entries(slopes.jacobian)).all() or not len(self._problem.kept):
            return slopes
        # In a corner of the kept limits, extrapolate from two points inside.
        shift, found = self._room(base.x, self._differences.steps_at(base.x)), []
        for t in (1.0, 2.0):
            (change,) = self._probes.along_line(base, shift, np.array([t]))
            inside = base._replace(x=base.x + t * shift, residuals=base.residuals + change)
            found.append(self._differences.at(inside, True))
        near, far = found
        return near._replace(jacobian=2 * near.jacobian - far.jacobian, steps=near.steps / 3)
