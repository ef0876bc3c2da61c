"""What each status tells the user, and what to try next."""

from __future__ import annotations

from scipy.optimize import OptimizeResult

from .._arrays import Indices, Vector
from .._problem.problem import Problem
from .._status import Status

SURPRISING_OPTIMALITY = 1e-5

MESSAGES = {
    Status.SUCCESS: "Optimization terminated successfully. {detail}",
    Status.INFEASIBLE: (
        "The constraints are locally infeasible; `x` is the point of least violation. {detail}"
        "Loosen them, or try another `x0`."
    ),
    Status.DEPENDENT_CONSTRAINTS: (
        "The paper's Assumption 2 fails: the gradients of the equalities and of the active or "
        "violated inequalities are linearly dependent. Use the default variant, or another `x0`."
    ),
    Status.STALLED: "No step makes progress, and `x` could not be shown to be a solution. {detail}",
    Status.ITERATION_LIMIT: (
        "Iteration limit reached. {detail}Raise `maxiter`, or go on from `x` with `warm_start`."
    ),
    Status.TIME_LIMIT: "Time limit reached. Raise `maxtime`, or go on from `x` with `warm_start`.",
    Status.EVALUATION_LIMIT: (
        "Evaluation limit reached. Raise `{limit}`, pass `jac`, or go on from `x` with "
        "`warm_start`."
    ),
    Status.UNBOUNDED: (
        "The problem is unbounded: the objective falls without limit over feasible points. "
        "Check its sign, and look for a missing bound or constraint."
    ),
    Status.NOT_FINITE: (
        "At `x0`, {detail} gave NaN or infinity, and no point close by would do instead. Start "
        "where every function is defined, and use bounds to stay there."
    ),
    Status.CALLBACK: "`callback` raised `StopIteration`{detail}.",
}
INTERRUPTED = "The solve was interrupted by `{}`. Go on from `x` with `warm_start`."


def summary(result: OptimizeResult) -> str:
    """What `verbose` prints at the end."""
    return (
        f"{result.message} (status {result.status:d})\n"
        f"    f            {result.fun:.10g}\n"
        f"    violation    {result.constr_violation:.2e}\n"
        f"    optimality   {result.optimality:.2e}\n"
        f"    penalty      {result.penalty:g}\n"
        f"    iterations   {result.nit}\n"
        f"    evaluations  {result.nfev} of f, {result.njev} of its gradient\n"
        f"    points       {result.npoints}"
    )


def all_fixed_message(status: Status, has_constraints: bool, detail: str) -> str:
    """These begin as `minimize`'s own messages do, since callers match on them."""
    fixed = "All independent variables were fixed by bounds"
    if status is Status.INFEASIBLE:
        return f"{fixed}, but the constraints are infeasible there. {detail}".strip()
    return f"{fixed} at values that satisfy the constraints." if has_constraints else f"{fixed}."


def conflict_sentence(problem: Problem, conflicts: list[tuple[int, int]]) -> str:
    if len(conflicts) == 1:
        return f"No point nearby satisfies {problem.say(conflicts)}. "
    return f"These cannot all hold: {problem.say(conflicts)}. " if conflicts else ""


def moves_sentence(problem: Problem, rows: Indices, moves: Vector | None) -> str:
    if moves is None:
        return ""
    pairs = sorted(zip(map(problem.entries_of, rows[:, None]), moves, strict=True))
    phrases = [f"{move:.2g} for {problem.say(entry)}" for entry, move in pairs]
    return f"Relaxed alone, a limit would have to move by about: {', '.join(phrases)}. "


def note_on_optimality(optimality: float, tolerance: float) -> str:
    """Explain a figure that looks too large for a success."""
    if not optimality > max(SURPRISING_OPTIMALITY, 10 * tolerance):
        return ""
    return (
        " `optimality` is in your units; the test for success is relative to the problem's scale "
        "and noise."
    )
