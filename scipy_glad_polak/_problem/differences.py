"""First derivatives by differences: forward until their error matters, then central."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments.functions import Function
from .._arguments.options import Options
from .._arguments.variables import read_steps
from .._arrays import EPS, Matrix, Vector, largest, peak, refuse_if_too_large, row_peaks
from .batch import Guard, Probe, Workers, call_of
from .interior import shift_inside
from .noise import measure_noise
from .sample import Sample
from .stencil import Group, Slopes, offsets

if TYPE_CHECKING:
    from .problem import Problem

COARSEST = 1e-3  # the most noise, relative to a function's variation, that steps adapt to
TRUSTED_DISTANCE = 0.03  # in lengths, from the point where the steps were checked


class Differences:
    """Differences every function that has no `jac`, inside the bounds and the kept rows."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.workers = Workers(options.workers)
        size = len(problem.full_x0)
        self.rel_step = read_steps(options.finite_diff_rel_step, size, "`finite_diff_rel_step`")
        self.abs_step = read_steps(options.eps, size, "`eps`")
        self.groups = _group(problem, options.finite_diff_scheme)
        self.is_differenced = np.zeros(problem.variables.stop)
        for group in self.groups:
            self.is_differenced[group.values] = group.scheme != "cs"
        self.is_needed = any(group.scheme != "cs" for group in self.groups)

        self.shortening: Any = 1.0
        self.noise = np.zeros(problem.variables.stop)  # of each value, where measured
        self.coarseness = EPS
        self.objective_variation = 0.0  # over one length, curvature included
        self.central = False
        self.checked_at: Vector | None = None

    def length(self, x: Vector) -> Vector:
        """The distance along each variable over which the functions may bend."""
        return np.maximum(abs(x), self.problem.least_unit) * self.shortening

    @property
    def is_forward(self) -> bool:
        return self.is_needed and not self.central

    def shortest_useful_step(self) -> float:
        """Over a shorter step, in units, a change in the gradient is mostly its error."""
        if not self.is_needed:
            return 0.0
        return float(30 * self.coarseness ** (2 / 3 if self.central else 1 / 2))

    def noise_of(self, sample: Sample) -> Vector:
        return np.maximum(self.noise, EPS * abs(sample.values))

    def gradient_error(self, sample: Sample, weights: Vector) -> Vector:
        """The likely error in each entry of the weighted gradient."""
        noise = abs(weights).dot(self.is_differenced * self.noise_of(sample))
        return noise / abs(sample.slopes[0].step)

    def are_trusted_at(self, x: Vector) -> bool:
        """Whether the steps, and any noise that was measured, hold at x."""
        if self.checked_at is None:
            return not self.is_needed
        return largest((x - self.checked_at) / self.length(x)) <= TRUSTED_DISTANCE

    def complete(self, sample: Sample, parts: dict[Function, Matrix]) -> dict[Function, Matrix]:
        """Add the differenced Jacobians to the given ones."""
        sample.slopes = self._all_slopes(sample, parts, self.central)
        for group, slopes in zip(self.groups, sample.slopes, strict=True):
            parts = parts | group.split(slopes.slope)
            for function in group.functions:
                function.njev += 1
        return parts

    def refine(self, sample: Sample) -> None:
        """Measure the noise here, suit central steps to it, and differentiate again."""
        problem, self.checked_at = self.problem, sample.x
        self.noise = measure_noise(problem, sample, lambda s: s.values, problem.variables.start)
        if not self.is_needed:
            return
        parts = problem.given_parts(sample)
        forward = None if self.central else sample.slopes
        self.central = True
        for _ in range(4):
            forward = forward or self._all_slopes(sample, parts, False)
            completed = self.complete(sample, parts)
            coarseness, too_long = self._judge(sample, forward)
            settled = 1e-2 < coarseness / self.coarseness < 1e2 and not too_long.any()
            if settled:
                break
            self.coarseness, forward = coarseness, None
            self.shortening = np.maximum(self.shortening * np.where(too_long, 0.03, 1.0), 1e-7)
        sample.jacobian = problem.stack(completed)

    def _judge(self, sample: Sample, forward: list[Slopes]) -> tuple[float, Any]:
        """The noise relative to the variation, and the variables whose steps are too long."""
        length, noise = self.length(sample.x), self.noise_of(sample)
        coarseness, too_long = EPS, np.zeros(len(length), bool)
        for group, short, long in zip(self.groups, forward, sample.slopes, strict=True):
            if group.pattern is not None or long.half_curvature is None:
                continue
            own_noise = noise[group.values]
            variation = row_peaks((abs(long.slope) + abs(long.half_curvature) * length) * length)
            # A row far from its limit needs no accuracy, and a constant has none to give.
            matters = (variation > 0) & self._near_limits(sample, group, variation)
            coarseness = max(coarseness, peak((own_noise / variation)[matters]))
            if group.functions[0] is self.problem.objective:
                self.objective_variation = variation.item(0)
                if noise[0] and not variation[0]:  # too coarse to show any change at all
                    coarseness = max(coarseness, 1e3 * self.coarseness)
            if short.half_curvature is None and not self._is_guarded(group):
                mismatch = abs(long.slope + long.half_curvature * short.step - short.slope)
                terms = row_peaks((abs(long.slope) + abs(long.half_curvature * sample.x)) * length)
                allowed = 30 * np.maximum(own_noise, EPS * terms)[:, None] / abs(short.step)
                too_long |= (mismatch > allowed)[matters].any(axis=0)
        return min(coarseness, COARSEST), too_long

    def _near_limits(self, sample: Sample, group: Group, variation: Vector) -> Any:
        rows = self.problem.rows
        nearest = np.full(rows.value_count, -np.inf)
        np.maximum.at(nearest, rows.source, rows.of(sample.values))
        nearest[0] = 0.0
        return nearest[group.values] > -variation

    def _steps(self, group: Group, x: Vector, central: bool) -> Vector:
        free = self.problem.free
        rel_step = self.rel_step if group.rel_step is None else group.rel_step
        if rel_step is not None:
            return rel_step[free] * self.length(x)
        if self.abs_step is not None:
            return np.maximum(self.abs_step[free], 4 * EPS * abs(x))
        return self.length(x) * self.coarseness ** (1 / 3 if central else 1 / 2)

    def _is_guarded(self, group: Group) -> bool:
        return len(self.problem.kept) > 0 and group.functions[0] is self.problem.objective

    def _all_slopes(
        self, sample: Sample, parts: dict[Function, Matrix], central: bool
    ) -> list[Slopes]:
        first, *others = self.groups
        if not self._is_guarded(first):
            return self._slopes(sample, self.groups, central)
        # The kept rows' Jacobian comes first: it shows where f may be called.
        problem, later = self.problem, self._slopes(sample, others, central)
        for group, slopes in zip(others, later, strict=True):
            parts = parts | group.split(slopes.slope)
        central = central or first.scheme == "3-point"
        steps = self._steps(first, sample.x, central)
        shift = shift_inside(problem, sample, problem.stack(parts), steps)
        if not shift.any() or first.scheme == "cs":
            return [*self._slopes(sample, [first], central), *later]
        (near,) = self._slopes(problem.evaluate(sample.x + shift), [first], central)
        if central:  # extrapolate back, to keep the second order
            (far,) = self._slopes(problem.evaluate(sample.x + 2 * shift), [first], central)
            near = near._replace(slope=2 * near.slope - far.slope, step=near.step / 3)
        return [near, *later]

    def _slopes(self, sample: Sample, groups: list[Group], central: bool) -> list[Slopes]:
        """Difference these groups in one batch, and again on the other side where that failed."""
        problem, x = self.problem, sample.x
        above, below = problem.upper - x, x - problem.lower
        for _ in range(2):
            targets = [self._targets(group, x, above, below, central) for group in groups]
            changes = self._run(sample, groups, targets)
            found, failed = [], False
            for group, moved, change in zip(groups, targets, changes, strict=True):
                moves = [m.imag if group.scheme == "cs" else m - x for m in moved]
                found.append(group.slopes(change, moves))
                if not math.isfinite(largest(found[-1].slope.ravel("K"))):
                    failed = True
                    for move, one_change in zip(moves, change, strict=True):
                        bad = group.failed_columns(one_change)
                        above[bad] *= move[bad] <= 0
                        below[bad] *= move[bad] >= 0
            if not failed:
                break
        return found

    def _targets(
        self, group: Group, x: Vector, above: Vector, below: Vector, central: bool
    ) -> list[Any]:
        if group.scheme == "cs":
            return [x + 1e-20j * self.length(x)]
        central = central or group.scheme == "3-point"
        moves = offsets(self._steps(group, x, central), above, below, central)
        if not self.problem.has_bounds:
            return [x + move for move in moves]
        return [
            np.minimum(np.maximum(x + m, self.problem.lower), self.problem.upper) for m in moves
        ]

    def _run(
        self, sample: Sample, groups: list[Group], targets: list[list[Any]]
    ) -> list[list[Vector]]:
        problem = self.problem
        plans = [[g.moves(m) for m in moved] for g, moved in zip(groups, targets, strict=True)]
        tasks = [(k, *move) for k, plan in enumerate(plans) for moves in plan for move in moves]
        if not tasks:
            return []
        has_objective = groups[0].functions[0] is problem.objective
        problem.afford(sum(map(len, plans[0])) if has_objective else 0)
        calls = [group.calls for group in groups]
        guards = self._guards(len(tasks)) if self._is_guarded(groups[0]) else []
        probe = Probe(problem.expand(sample.x), calls, guards)
        answers = problem.as_user(self.workers.run, probe, tasks)
        changes: list[list[Vector]] = []
        end = 0
        for group, plan in zip(groups, plans, strict=True):
            base = (
                np.zeros(len(group.values)) if group.scheme == "cs" else sample.values[group.values]
            )
            changes.append([])
            for moves in plan:
                own = answers[end : (end := end + len(moves))]
                for function in group.functions:
                    function.nfev += len(own) - own.count(None)
                changes[-1].append(group.changes(own, base))
        return changes

    def _guards(self, calls: int) -> list[Guard]:
        problem, rows = self.problem, self.problem.rows
        limits = np.outer([-1.0, 1.0], np.full(rows.value_count, np.inf))
        kept = problem.kept
        limits[(rows.sign[kept] > 0).astype(int), rows.source[kept]] = rows.limit[kept]
        guarding = [
            (f, block) for f, block in problem.blocks if np.isfinite(limits[:, block]).any()
        ]
        for function, _ in guarding:
            function.nfev += calls
        return [(call_of(f), limits[0, block], limits[1, block]) for f, block in guarding]


def _group(problem: Problem, default_scheme: str) -> list[Group]:
    """Functions share their points unless they have settings of their own."""
    members: dict[Any, list[tuple[Function, slice]]] = {}
    for function, block in problem.curved:
        if function.jac is not None or not problem.n:
            continue
        if function.sparsity is None:
            instead = "Pass a sparse `jac`, or `finite_diff_jac_sparsity`."
            what = f"Differencing {function.fun_name}"
            refuse_if_too_large(function.size, problem.n, what, instead)
        alone = function.sparsity is not None or function.rel_step is not None
        alone |= function is problem.objective and len(problem.kept) > 0
        key = (function.scheme or default_scheme, function if alone else None)
        members.setdefault(key, []).append((function, block))
    return [Group(group, problem.free, scheme) for (scheme, _), group in members.items()]
