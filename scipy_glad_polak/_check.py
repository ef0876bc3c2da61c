"""Find wrong entries in the user's derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._arguments.functions import Objective
from ._arguments.names import say_variable
from ._arguments.options import Options
from ._arrays import Vector, dense, irregular, rescaled, row_peaks
from ._derivatives.hessians import Hessians
from ._derivatives.jacobians import Jacobians
from ._derivatives.sizes import guessed_sizes
from ._derivatives.slope_check import wrong_slopes
from ._derivatives.verify import checking_point, irregular_move, line_through
from ._derivatives.vicinity import Vicinity
from ._method.start import sized
from ._problem.given import blame
from ._problem.problem import Problem
from ._problem.sample import Sample

MOST_HESSIAN_ENTRIES = 50_000_000  # rows x n x n, up to which each row's Hessian is checked alone
DIFFERENCED_TWICE = 100.0  # how much more error a Hessian's estimate has if there is no `jac`


@dataclass(frozen=True)
class WrongEntry:
    """One entry of a derivative that disagrees with differences."""

    function: str
    constraint: int | None
    index: tuple[int, ...]
    given: float
    expected: float
    where: str = field(default="", compare=False, repr=False)  # in words, with the user's names

    def __str__(self) -> str:
        return f"{self.where}: {self.given:.7g}, expected {self.expected:.7g}"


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
    checked. It costs about ten evaluations for each variable, and more for one that is suspect.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints
        As for `scipy.optimize.minimize`.
    method, tol, callback, options
        Ignored but for the option ``variable_names``, so that a call of `minimize` can be pasted
        here.

    Returns
    -------
    list
        Empty if nothing is wrong; it prints one line for each entry. The entries have the fields
        ``function`` ("jac", "hess" or "hessp"), ``constraint`` (its index, or None for the
        objective), ``index``, ``given`` and ``expected``. The index of a constraint's entry
        begins with which of its values is meant, except in a `hess` too large to check for each
        value: there a weighted sum of them is checked.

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
    names = options.get("variable_names") if isinstance(options, Mapping) else None
    settings = Options(finite_diff_scheme="3-point", variable_names=names)
    problem = Problem(Objective(fun, jac, hess, hessp, args), x0, bounds, constraints, settings)
    jacobians, sample, report = Jacobians(problem, settings), problem.first, Report()
    if not np.isfinite(sample.values).all():
        raise ValueError(f"At `x0`, {blame(problem, sample)} gave NaN or infinity.")
    if not problem.n:
        return report
    with np.errstate(all="ignore"):
        # The sizes come from the values alone, since the derivatives are in doubt.
        by_values, guess = Jacobians(problem, settings, jacobians.with_jac), guessed_sizes(problem)
        sizes = sized(Vicinity(by_values, by_values.at(sample, guess), guess)).sizes
        near = checking_point(Vicinity(jacobians, jacobians.at(sample, sizes), sizes))
        if near.sample.given:
            report += _first_derivatives(near)
        # A Hessian is judged by its gradient, so a wrong gradient leaves it unchecked.
        suspects = {0 if entry.constraint is None else entry.constraint + 1 for entry in report}
        for number, (function, _) in enumerate(problem.blocks):
            if function.hess and function.size and number not in suspects:
                report += _second_derivatives(near, number)
    report.sort(key=lambda e: (-1 if e.constraint is None else e.constraint, e.index))
    return report


def _only_given(problem: Problem, size: Vector) -> Vector:
    """The sizes, infinite for the values that have no `jac`, so that those are never suspects."""
    masked = np.full(len(size), np.inf)
    for function, block in problem.blocks:
        if function.jac:
            masked[block] = size[block]
    return masked


def _columns(near: Vicinity) -> Iterator[tuple[int, float, Vector]]:
    """Each free variable's index for the user, its length, and a move of that length along it."""
    problem = near.problem
    for k, length in enumerate(near.lengths().tolist()):
        yield int(problem.free[k]), length, np.eye(1, problem.n, k)[0] * length


def _entry(
    problem: Problem, number: int, part: str, index: tuple[int, ...], given: float, expected: float
) -> WrongEntry:
    """`number` counts the blocks, of which the objective is the first."""
    variables, names = index[-1 if part == "jac" else -2 :], []
    if not number:
        part, index = "hessp" if part == "hess" and problem.objective.hessp else part, variables
    elif isinstance(own := problem.constraints[number - 1].given_name, list) and index != variables:
        names.append(repr(own[index[0]]))
    if names or problem.variable_names:
        said = " and ".join(say_variable(problem.variable_names, k) for k in variables)
        names.append(f"with respect to {said}")
    where = f"{problem.blocks[number][0].name(part)}, entry {list(index)}"
    where += f" ({' '.join(names)})" if names else ""
    constraint = number - 1 if number else None
    return WrongEntry(part, constraint, index, float(given), float(expected), where)


def _first_derivatives(near: Vicinity) -> Iterator[WrongEntry]:
    problem, sample = near.problem, near.sample
    jacobian, lengths = sample.jacobian, near.lengths()
    size = row_peaks(rescaled(jacobian, None, lengths))
    size = _only_given(problem, np.where(np.isfinite(size), size, 0.0))
    by_column = sparse.csc_array(jacobian)

    def values(moved: Sample) -> Vector:
        return moved.values

    across = line_through(problem, sample, irregular_move(near), values)
    for k, (column, length, move) in enumerate(_columns(near)):
        given = by_column[:, k : k + 1].toarray()[:, 0] * length
        line = line_through(problem, sample, move, values)
        estimate, is_wrong = wrong_slopes(line, given, size, across)
        for number, (function, block) in enumerate(problem.blocks if is_wrong.any() else ()):
            for row in is_wrong[block].nonzero()[0].tolist() if function.jac else ():
                pair = given[block][row] / length, estimate[block][row] / length
                yield _entry(problem, number, "jac", (row, column), *pair)


def _second_derivatives(near: Vicinity, number: int) -> Iterator[WrongEntry]:
    """Compare each row's Hessian, or that of a sum of many rows, with differences of gradients."""
    problem, jacobians, sample = near.problem, near.jacobians, near.sample
    (function, block), hessians = problem.blocks[number], Hessians(jacobians)
    lengths = near.lengths()
    size = row_peaks(rescaled(sample.jacobian[block], None, lengths)) + abs(sample.values[block])
    by_row = function.size == 1 or function.size * problem.n**2 <= MOST_HESSIAN_ENTRIES
    if by_row:
        sums = sparse.eye_array(function.size, format="csr")
    else:  # rows of like sizes, so that none hides another
        sums = sparse.csr_array([irregular(function.size) / np.where(size > 0, size, 1.0)])
    size = row_peaks(rescaled(sums, None, size)).repeat(problem.n)
    size *= 1.0 if function.jac else DIFFERENCED_TWICE

    def gradients(moved: Sample) -> Vector:
        if moved.jacobian is None:
            if not np.isfinite(moved.values[0]):
                return np.full(len(size), np.nan)
            moved = jacobians.at(moved, near.sizes, sample)
        return (dense(sums.dot(moved.jacobian[block])) * lengths).ravel()

    each_sum, weights = [], np.zeros(len(sample.values))
    for k in range(sums.shape[0]):
        weights[block] = sums[k : k + 1].toarray()[0]
        each_sum.append(hessians.given(sample.x, weights.copy()))
    across = line_through(problem, sample, irregular_move(near), gradients)
    for column, length, move in _columns(near):
        given = (np.array([hessian.dot(move) for hessian in each_sum]) * lengths).ravel()
        line = line_through(problem, sample, move, gradients)
        estimate, is_wrong = wrong_slopes(line, given, size, across)
        for k in is_wrong.nonzero()[0].tolist():
            row, other = divmod(k, problem.n)
            index = (row,) * by_row + (int(problem.free[other]), column)
            scale = length * lengths[other]
            yield _entry(problem, number, "hess", index, given[k] / scale, estimate[k] / scale)
