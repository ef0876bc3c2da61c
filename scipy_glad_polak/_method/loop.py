"""The Algorithm Model, with a QP's step as the unconstrained method A."""

from __future__ import annotations

import os

from .._arrays import largest
from .._status import Status, Stop
from .curvature import leave_saddle
from .descent import raise_penalty
from .penalty import Penalty
from .recovery import Recovery, sharpen_derivatives
from .run import Run
from .search import search
from .start import start
from .step import Step, qp_step
from .stopping import is_solution

DR = float(os.environ.get("DR", 1))
DEBUG = os.environ.get("DEBUG")
FORWARD_DIFFERENCES_UNTIL = float(os.environ.get("FWD", 1e-5))  # the step at which their error begins to matter


def minimise(run: Run) -> None:
    """Iterate until the point is a minimum; every other end raises `Stop`."""
    start(run)  # Step 0
    recovery = Recovery(run)
    step = None
    while True:
        # After a short step, the last QP's multipliers usually show a solution without a new QP.
        is_solved = step is not None and run.step_size < 1e-3 and is_solution(run, step)
        if not is_solved:
            step = qp_step(run)
            is_solved = step is not None and is_solution(run, step)
        found = None
        if step is not None and is_solved:  # Step 3: stop?
            if not run.problem.differences.are_trusted_at(run.sample.x):
                sharpen_derivatives(run)
                step = None
                continue
            found = leave_saddle(run, step)
            if found is None:
                return
        run.check_limits()
        slope = None
        if step is not None and found is None:
            penalty = run.penalty()
            slope = raise_penalty(run, penalty, step)  # Steps 1 and 2: raise c while t > 0
            if slope is not None:
                found = search(run, penalty, step, slope)  # Step 3: one step on F
        if DEBUG:
            p = run.point
            print(f"{run.nit:3} f={run.sample.values[0]:<17.10g} viol={p.violation:.1e}",
                  step and f"opt={largest(step.residual):.1e} |y|={largest(step.multipliers):.1e} |d|={largest(step.direction):.1e} rel={step.relaxation is not None:d}",
                  f"c={run.c:.3g} slope={slope or 0:.1e} moved={largest(found[0].point.x-p.x) if found else -1:.1e} rad={run.radius:.1e} fs={run.scaling.objective:.1e} rem={recovery.tried} nf={run.problem.objective.nfev} nj={run.problem.objective.njev} cen={run.problem.differences.central:d}")
        if step is None or found is None:
            recovery.after_failure()
            step = None
        else:
            accepted, fell = found
            move(run, step, accepted)
            recovery.after_step(step, fell)
            if not run.recent: step = None


def move(run: Run, step: Step, accepted: Penalty) -> None:
    """Go to the accepted point, and keep the model, the differences and the units up to date."""
    old, new, scaling = run.point, accepted.point, run.scaling
    run.advance(new, accepted.solve)
    if step.relaxation is not None:  # its multipliers belong to other constraints
        run.guess_multipliers()
    run.model.learn(old.sample, new.sample, run.weights(), scaling)
    if run.step_size > DR or run.nit % 6 == 0:
        # Near an unconstrained minimum the gradient vanishes, and curvature gives f its size.
        bend = largest(new.gradient - old.gradient) / max(run.step_size, 1e-12)
        run.bend = scaling.objective * max(bend, min(1.0, 1e-2 * largest(step.hessian.diagonal())))
        if scaling.has_drifted(new, run.bend):
            run.rescale()
    differences = run.problem.differences
    if differences.is_forward and run.step_size < FORWARD_DIFFERENCES_UNTIL:
        sharpen_derivatives(run)
