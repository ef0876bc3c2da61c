"""The paper's Algorithm Model: one F, its exact gradient, the test t and Armijo's rule."""

from __future__ import annotations

from ..._arrays import largest
from ..iterate import Iterate
from ..measurement.curvature import true_hessian
from ..penalty import exact_second_order
from ..subproblem import qp_step
from ..verdict.judge import Judge
from .descent import make_descend, pass_test, within_bounds
from .fast import after_step
from .search import Found, search

PAPERS_RHO = 1e-10  # so small that F is the paper's wherever Assumption 2 holds
MOST_IDLE = 3  # steps in a row that lower neither F nor the error


def algorithm_model(
    judge: Judge, iterate: Iterate, share: float, most_steps: float
) -> tuple[Iterate, bool]:
    """Iterate in fixed scales until the KKT error has fallen to this share, or for so many steps.

    Gives the last iterate, and whether it stopped because no step lowers F.
    """
    oracle = judge.oracle
    history = judge.history
    iterate = iterate._replace(rho=max(PAPERS_RHO, oracle.row_error(iterate.point)), solve=None)
    last = history.nit + most_steps
    errors = []
    idle = 0
    while idle < MOST_IDLE:
        iterate = history.note(iterate.at(oracle.jacobians.accurate(iterate.sample)))
        hessian = true_hessian(oracle, judge.model, iterate)
        step = qp_step(oracle, iterate, hessian)
        if step is None:
            break
        iterate = iterate._replace(multipliers=step.estimate())
        lower = judge.by_residual(iterate, hessian, True) or judge.by_decrement(iterate, hessian)
        if lower is not None:
            return lower, False
        errors.append(step.error)
        if (
            step.error < share * errors[0]
            or history.nit >= last
            or history.has_run_away(oracle.problem)
        ):
            return iterate, False
        history.check_limit()

        penalty = oracle.penalty(iterate)
        second_order = exact_second_order(oracle.hessians, penalty, "forward")
        c, _ = pass_test(oracle, penalty, iterate.c, lambda v, w: hessian.dot(v))  # noqa: B023
        c, gradient = pass_test(oracle, penalty, c, second_order)  # Steps 1 and 2
        found = Found(None)  # Step 3, along the QP's step if that descends, and else along -grad F
        if descent := make_descend(penalty, step, c, gradient, second_order):
            found = search(
                oracle, iterate._replace(c=descent[0]), penalty, step, descent[1], is_exact=True
            )
        if found.iterate is None:
            d = -within_bounds(oracle, penalty, gradient)
            steepest = step._replace(direction=d, size=largest(d), multipliers=penalty.multipliers)
            found = search(
                oracle, iterate._replace(c=c), penalty, steepest, gradient.dot(d), is_exact=True
            )
        if found.iterate is None:
            break
        has_gained = found.fell or step.error < min(errors[:-1], default=0.0) / 2
        idle = (
            0
            if has_gained and not step.is_relaxed and step.size >= oracle.options.xtol
            else idle + 1
        )
        iterate = after_step(judge, step, history.advance(iterate, found.iterate))
    return iterate, True
