"""The Algorithm Model, with a QP's step as the unconstrained method A."""

from __future__ import annotations

from .._arrays import largest
from .curvature import leave_saddle
from .descent import raise_penalty
from .penalty import Penalty
from .recovery import Recovery, sharpen_derivatives
from .run import Run
from .search import Found, search
from .start import start
from .step import Step, qp_step, still_holds
from .stopping import is_solution

FORWARD_DIFFERENCES_UNTIL = 1e-6  # the length of step at which their error begins to matter


def minimise(run: Run) -> None:
    """Iterate until the point is a minimum. Every other end raises `Stop`."""
    if not run.has_begun:
        start(run)  # Step 0
    recovery = Recovery(run)
    while True:
        step, is_solved = _step_or_solution(run)
        found: Found | None = None
        if step is not None and is_solved:  # Step 3: stop, unless this is a saddle
            found = leave_saddle(run, step)
            if found is None:
                return
        run.check_limits()
        if step is not None and found is None:
            penalty = run.penalty()
            slope = raise_penalty(run, penalty, step)  # Steps 1 and 2: raise c while t > 0
            if slope is not None:
                found = search(run, penalty, step, slope)  # Step 3: one step down F
        if step is None or found is None:
            recovery.after_failure()
        else:
            _move(run, step, found.penalty)
            recovery.after_step(step, found.fell)


def _step_or_solution(run: Run) -> tuple[Step | None, bool]:
    """A QP's step, and whether its multipliers show that the current point is a solution."""
    # The last QP's multipliers usually show it, which saves a QP.
    step, run.last_step = run.last_step, None
    is_solved = step is not None and is_solution(run, step) and still_holds(run, step)
    if not is_solved:
        step = qp_step(run)
        is_solved = step is not None and is_solution(run, step)
    if is_solved and not run.problem.differences.are_trusted_at(run.sample.x):
        sharpen_derivatives(run)
        return _step_or_solution(run)
    return step, is_solved


def _move(run: Run, step: Step, accepted: Penalty) -> None:
    """Go to the accepted point, and keep the model, the units and the differences up to date."""
    old, new, scaling = run.point, accepted.point, run.scaling
    run.advance(new, accepted.solve)
    if step.relaxation is None:
        run.last_step = step
    else:  # its multipliers belong to other constraints
        run.guess_multipliers()
    run.model.learn(old.sample, new.sample, run.weights(), scaling)
    if run.step_size > 1 or abs(new.f - old.f) > 100 or run.nit % 6 == 0:
        # Near an unconstrained minimum the gradient vanishes, and curvature gives f its size.
        bend = largest(new.gradient - old.gradient) / max(run.step_size, 1e-12)
        run.bend = scaling.objective * max(bend, min(1.0, 1e-2 * largest(step.hessian.diagonal())))
        if scaling.has_drifted(new, run.bend):
            run.rescale()
    if run.problem.differences.is_forward and run.step_size < FORWARD_DIFFERENCES_UNTIL:
        sharpen_derivatives(run)
