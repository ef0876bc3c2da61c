"""Find wrong entries in the user's derivatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arguments.functions import Function, Objective
from ._arguments.options import Options
from ._arrays import Vector, dense, largest, rescaled, row_peaks
from ._problem.hessians import Hessians
from ._problem.problem import Problem
from ._problem.sample import Sample
from ._problem.units import find_least_units
from ._problem.verify import checking_point, disagrees, slope_along


class WrongEntry(NamedTuple):
    """One entry of a derivative that disagrees with differences."""

    function: str
    constraint: int | None
    index: tuple[int, ...]
    given: float
    expected: float

    def __str__(self) -> str:
        name = f"`{self.function}`"
        if self.constraint is not None:
            name += f" of constraint {self.constraint}"
        return f"{name}, entry {list(self.index)}: {self.given:.7g}, expected {self.expected:.7g}"


class Report(list[WrongEntry]):
    def __repr__(self) -> str:
        return "\n".join(map(str, self)) or "No wrong derivatives found."


def check_derivatives(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: Any = None,
    callback: Any = None,
    options: Any = None,
) -> list[WrongEntry]:
    """Compare every given gradient, Jacobian and Hessian entry with differences at `x0`.

    An entry is reported only if it is off by more than a relative 1e-4, and by more than the
    differences' own error. No function is called outside the bounds, so fixed variables are not
    checked. It costs about ten evaluations for each variable.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints
        As for `scipy.optimize.minimize`.
    method, tol, callback, options
        Ignored, so that a call of `minimize` can be pasted here.

    Returns
    -------
    list
        Empty if nothing is wrong; it prints one line for each entry. The entries have the fields
        ``function`` ("jac", "hess" or "hessp"), ``constraint`` (its index, or None for the
        objective), ``index``, ``given`` and ``expected``. The index of a constraint's entry
        begins with the row.

    Raises
    ------
    ValueError
        If a function is not finite at `x0`.

    Examples
    --------
    >>> from scipy_glad_polak import check_derivatives
    >>> check_derivatives(lambda x: x @ x, [1, 2], jac=lambda x: [2 * x[0], x[1]])
    `jac`, entry [1]: 2, expected 4
    """
    settings = Options(finite_diff_scheme="3-point")
    problem = Problem(Objective(fun, jac, hess, hessp, args), x0, bounds, constraints, settings)
    sample, report = problem.first_sample(), Report()
    if not np.isfinite(sample.values).all():
        raise ValueError(f"At `x0`, {problem.blame(sample)} gave NaN or infinity.")
    with np.errstate(all="ignore"):
        if problem.n:
            problem.differentiate(sample)
            problem.least_unit = find_least_units(problem, sample)
            sample = checking_point(problem, sample)
            report += _first_derivatives(problem, sample)
            report += _second_derivatives(problem, sample, {e.constraint for e in report})
    return report


def _moves(problem: Problem, sample: Sample) -> list[tuple[int, float]]:
    return list(enumerate(problem.differences.length(sample.x).tolist()))


def _along(problem: Problem, column: int, length: float) -> Vector:
    move = np.zeros(problem.n)
    move[column] = length
    return move


def _entry(problem: Problem, function: Function, part: str, index: tuple[int, ...], *values: float) -> WrongEntry:
    if function is problem.objective:
        part = "hessp" if part == "hess" and problem.objective.hessp else part
        return WrongEntry(part, None, tuple(map(int, index[1:])), *map(float, values))
    number = problem.constraints.index(function)  # type: ignore[arg-type]
    return WrongEntry(part, number, tuple(map(int, index)), *map(float, values))


def _first_derivatives(problem: Problem, sample: Sample) -> list[WrongEntry]:
    found = []
    lengths = problem.differences.length(sample.x)
    size = np.nan_to_num(row_peaks(rescaled(sample.jacobian, np.ones(len(sample.values)), lengths)), posinf=0)
    for column, length in _moves(problem, sample) if sample.given else ():
        move = _along(problem, column, length)
        given = dense(sample.jacobian[:, [column]])[:, 0] * length
        estimate, error = slope_along(problem, sample, move, lambda near: near.values)
        wrong = disagrees(given, estimate, error, size)
        for function, block in problem.blocks:
            for row in wrong[block].nonzero()[0] if function in sample.given else ():
                pair = given[block][row] / length, estimate[block][row] / length
                found.append(_entry(problem, function, "jac", (row, problem.free[column]), *pair))
    return sorted(found, key=lambda e: (-1 if e.constraint is None else e.constraint, e.index))


def _second_derivatives(problem: Problem, sample: Sample, suspect: set[int | None]) -> list[WrongEntry]:
    """Hessians are compared with differences of the gradient, so that must not be a wrong one."""
    hessians, found = Hessians(problem), []
    lengths = problem.differences.length(sample.x)
    for function, block in hessians.known:
        number = None if function is problem.objective else problem.constraints.index(function)  # type: ignore[arg-type]
        if number in suspect:
            continue

        def gradients(near: Sample, block: slice = block) -> Vector:
            if near.jacobian is None:
                problem.differentiate(near)
            return (dense(near.jacobian[block]) * lengths).ravel()

        each_row = []
        for row in range(block.start, block.stop):
            weights = np.zeros(len(sample.values))
            weights[row] = 1.0
            each_row.append(hessians.given(sample.x, weights))
        size = np.repeat(row_peaks(gradients(sample).reshape(function.size, -1)), problem.n)
        for column, length in _moves(problem, sample):
            move = _along(problem, column, length)
            given = (np.array([hessian.dot(move) for hessian in each_row]) * lengths).ravel()
            estimate, error = slope_along(problem, sample, move, gradients)
            for k in disagrees(given, estimate, error, 100 * (size + largest(estimate))).nonzero()[0]:
                row, other = divmod(int(k), problem.n)
                scale = length * lengths[other]
                index = row, problem.free[other], problem.free[column]
                found.append(_entry(problem, function, "hess", index, given[k] / scale, estimate[k] / scale))
    return found
