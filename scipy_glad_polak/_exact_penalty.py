"""The paper's functions, for use with any unconstrained method."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments.constraints import listed
from ._arguments.functions import Objective
from ._arguments.options import Options
from ._arguments.variables import read_bounds, read_x0
from ._arrays import Vector
from ._derivatives.hessians import Hessians
from ._derivatives.jacobians import Jacobians
from ._derivatives.sizes import guessed_sizes
from ._method.as_printed import PrintedPenalty
from ._method.penalty import exact_second_order, penalty_test
from ._problem.problem import Problem
from ._scaling.frame import users_frame
from ._scaling.point import point_at


class ExactPenalty:
    """Glad and Polak's multipliers, augmented Lagrangian F and test t, unscaled.

    The problem is taken as min f(x) with h(x) = 0 and g(x) <= 0. The rows of h are the equalities
    in the order given, as ``fun(x) - lb``. The rows of g are the finite sides of the other rows,
    a lower side before its upper side, and then those of the bounds. A variable that its bounds
    fix gives one more row of h.

    Bounds are rows like any other here: an unconstrained method may step outside them, and the
    functions are then called there. Differences at a point inside the bounds stay inside.

    Parameters
    ----------
    fun, jac, hess, bounds, constraints, args
        As for `scipy.optimize.minimize`. Missing derivatives are differenced.

    Raises
    ------
    numpy.linalg.LinAlgError
        From every method, at a point where the paper's Assumption 2 fails.

    Examples
    --------
    >>> from scipy_glad_polak import ExactPenalty
    >>> line = {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}
    >>> penalty = ExactPenalty(lambda x: x @ x, constraints=line)
    >>> lam, psi = penalty.multipliers([1.0, 1.0])
    >>> psi.round(6)
    array([-2.])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any = None,
        hess: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        args: Any = (),
    ) -> None:
        Objective(fun, jac, hess, None, args)  # fail now rather than at the first point
        self._objective = fun, jac, hess, None, args
        self._bounds = list(bounds) if np.iterable(bounds) else bounds
        self._constraints = listed(constraints)

    def multipliers(self, x: ArrayLike) -> tuple[Vector, Vector]:
        """The multipliers of (7).

        Parameters
        ----------
        x : array_like
            The point.

        Returns
        -------
        lam, psi : ndarray
            The multipliers of g and of h.
        """
        penalty, _ = self._at(x)
        return penalty.multipliers[penalty.sides.equalities :], penalty.multipliers[
            : penalty.sides.equalities
        ]

    def value(self, x: ArrayLike, c: float) -> float:
        """The augmented Lagrangian (14).

        Parameters
        ----------
        x : array_like
            The point.
        c : float
            The penalty, above 0.

        Returns
        -------
        float
            F(x, c).
        """
        return self._at(x)[0].value(_checked(c))

    def gradient(self, x: ArrayLike, c: float) -> Vector:
        """The gradient (21) of F in x.

        Parameters
        ----------
        x : array_like
            The point.
        c : float
            The penalty, above 0.

        Returns
        -------
        ndarray
            The gradient, shaped like `x`.
        """
        return self._gradient_and_residual(x, _checked(c))[0]

    def test(self, x: ArrayLike, c: float) -> float:
        """The test (45). The Algorithm Model raises `c` while it is positive.

        Parameters
        ----------
        x : array_like
            The point.
        c : float
            The penalty, above 0.

        Returns
        -------
        float
            t(x, c).
        """
        gradient, r = self._gradient_and_residual(x, _checked(c))
        return penalty_test(gradient, float(r.dot(r)), c)

    def _gradient_and_residual(self, x: ArrayLike, c: float) -> tuple[Vector, Vector]:
        penalty, jacobians = self._at(x)
        y = penalty.sides.signed(penalty.multipliers)
        second_order = exact_second_order(Hessians(jacobians), penalty.point, y, "central")
        return penalty.gradient(c, second_order), penalty.residual(c)

    def _at(self, x: ArrayLike) -> tuple[PrintedPenalty, Jacobians]:
        point = read_x0(x, "`x`")
        lower, upper = read_bounds(self._bounds, len(point))
        # Where x is outside its bounds or fixed by them, they cannot limit the calls.
        holds = (lower <= point) & (point <= upper) & (lower < upper)
        limits = np.where(holds, [lower, upper], [[-np.inf], [np.inf]]).T
        options = Options(variant="paper", finite_diff_scheme="3-point")
        problem = Problem(Objective(*self._objective), point, limits, self._constraints, options)
        jacobians = Jacobians(problem, options)
        sizes = guessed_sizes(problem)
        frame = users_frame(problem.limits_with(lower, upper), sizes)
        return PrintedPenalty(point_at(jacobians.at(problem.first, sizes), frame)), jacobians


def _checked(c: float) -> float:
    if not (isinstance(c, Real) and 0 < c < math.inf):
        raise ValueError(f"`c` must be a finite number > 0, not {c!r}.")
    return float(c)
