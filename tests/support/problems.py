"""Problems with known answers, and the ways to hand them to the solver."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_glad_polak import glad_polak

MODES = ("hessians", "gradients", "values")
every_mode = pytest.mark.parametrize("mode", MODES)


def solve(fun, x0, options=None, **arguments):
    return minimize(fun, x0, method=glad_polak, options=options, **arguments)


def eq(fun, **extra):
    return {"type": "eq", "fun": fun, **extra}


def ineq(fun, **extra):
    return {"type": "ineq", "fun": fun, **extra}


class Spy:
    """A function that remembers where it was called."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *rest):
        self.points.append(np.array(x))
        return self.function(x, *rest)


@dataclass
class Case:
    """min f with lower <= c <= upper. `f` and `c` each hold a function and two derivatives."""

    f: tuple
    x0: np.ndarray
    answer: np.ndarray
    c: tuple = ()
    limits: tuple = ()
    bounds: Bounds = None
    linear: list = field(default_factory=list)

    def arguments(self, mode="hessians"):
        count = 3 - MODES.index(mode)
        constraints = list(self.linear)
        if self.c:
            constraints.append(NonlinearConstraint(self.c[0], *self.limits, *self.c[1:count]))
        given = dict(zip(("fun", "jac", "hess"), self.f[:count], strict=False))
        return given | {"x0": self.x0, "bounds": self.bounds, "constraints": constraints}

    def solve(self, mode="hessians", **options):
        return solve(options=options, **self.arguments(mode))

    def in_units(self, unit, weight=1.0, row_weights=1.0, constant=0.0):
        """The same problem in the variables unit * x."""
        (f, f_jac, f_hess), (c, c_jac, c_hess) = self.f, self.c
        rows = np.atleast_1d(row_weights)
        return Case(
            f=(
                lambda z: weight * (f(z / unit) + constant),
                lambda z: weight * f_jac(z / unit) / unit,
                lambda z: weight * f_hess(z / unit) / np.outer(unit, unit),
            ),
            c=(
                lambda z: rows * c(z / unit),
                lambda z: rows[:, None] * c_jac(z / unit) / unit,
                lambda z, v: c_hess(z / unit, v * rows) / np.outer(unit, unit),
            ),
            limits=tuple(rows * np.array(limit) for limit in self.limits),
            bounds=self.bounds and Bounds(self.bounds.lb * unit, self.bounds.ub * unit),
            x0=self.x0 * unit,
            answer=self.answer * unit,
        )


def _product_hessian(x):
    return np.prod(x) / np.outer(x, x) * (1 - np.eye(len(x)))


def _hs71_hessian(x):
    edge = 2 * x[0] + x[1] + x[2]
    return np.array(
        [
            [2 * x[3], x[3], x[3], edge],
            [x[3], 0, 0, x[0]],
            [x[3], 0, 0, x[0]],
            [edge, x[0], x[0], 0],
        ]
    )


# Hock and Schittkowski's problem 71, with their published solution.
HS71 = Case(
    f=(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        lambda x: np.array(
            [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]
        ),
        _hs71_hessian,
    ),
    c=(
        lambda x: np.array([np.prod(x), x @ x]),
        lambda x: np.array([np.prod(x) / x, 2 * x]),
        lambda x, v: v[0] * _product_hessian(x) + 2 * v[1] * np.eye(4),
    ),
    limits=([25, 40], [np.inf, 40]),
    bounds=Bounds(np.ones(4), np.full(4, 5.0)),
    x0=np.array([1.0, 5.0, 5.0, 1.0]),
    answer=np.array([1.0, 4.7429994, 3.8211503, 1.3794082]),
)


def convex_case(seed, n=4, from_zero=False):
    """A strictly convex problem built around a chosen solution, with known multipliers.

    Its rows are a linear equality, an active ball and an inactive ball.
    """
    random = np.random.default_rng(seed)
    answer = random.uniform(0.5, 1.5, n) * random.choice([-1, 1], n)
    root, normal = random.normal(size=(n, n)), random.normal(size=n)
    matrix, centres = root @ root.T / n + np.eye(n), random.normal(size=(2, n))
    v = np.array([random.normal(), random.uniform(0.5, 2), 0.0])

    def rows(x):
        return np.r_[normal @ x, ((x - centres) ** 2).sum(axis=1)]

    def jacobian(x):
        return np.vstack([normal, 2 * (x - centres)])

    price = matrix @ answer + np.sinh(answer / 2) / 2 + v @ jacobian(answer)
    at_answer = rows(answer)
    case = Case(
        f=(
            lambda x: x @ matrix @ x / 2 + np.cosh(x / 2).sum() - price @ x,
            lambda x: matrix @ x + np.sinh(x / 2) / 2 - price,
            lambda x: matrix + np.diag(np.cosh(x / 2)) / 4,
        ),
        c=(rows, jacobian, lambda x, w: 2 * (w[1] + w[2]) * np.eye(n)),
        limits=([at_answer[0], -np.inf, -np.inf], at_answer + np.array([0, 0, 3.0])),
        x0=np.zeros(n) if from_zero else answer + random.uniform(-0.4, 2, n) * np.sign(answer),
        answer=answer,
    )
    case.v = v
    return case


def chain_case(n):
    """A large convex problem with banded derivatives, built around a chosen solution.

    A third of the rows x[i]^2 + x[i + 1]^2 <= limit are active, and so are some bounds.
    """
    index = np.arange(n)
    answer = np.maximum(1 + np.sin(index / 5.0), 0.3)
    v = np.where(index[1:] % 3 == 0, 0.5, 0.0) * (answer[1:] > 0.3)

    def jacobian(x):
        return sparse.diags_array([2 * x[:-1], 2 * x[1:]], offsets=[0, 1], shape=(n - 1, n))

    def rows(x):
        return x[:-1] ** 2 + x[1:] ** 2

    smooth = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    price = smooth @ answer + np.exp(answer) + jacobian(answer).T @ v - (answer == 0.3)
    return Case(
        f=(
            lambda x: x @ (smooth @ x) / 2 + np.exp(x).sum() - price @ x,
            lambda x: smooth @ x + np.exp(x) - price,
            lambda x: smooth + sparse.diags_array(np.exp(x)),
        ),
        c=(rows, jacobian, lambda x, w: sparse.diags_array(2 * (np.r_[w, 0] + np.r_[0, w]))),
        limits=(-np.inf, rows(answer) + (v == 0)),
        bounds=Bounds(0.3, np.inf),
        x0=np.ones(n),
        answer=answer,
    )


def simplex(n):
    return LinearConstraint(np.ones((1, n)), 1, 1)
