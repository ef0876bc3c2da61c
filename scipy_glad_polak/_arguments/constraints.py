"""SciPy's kinds of constraint, all read as lower <= fun(x) <= upper."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._arrays import Mask, Vector, entries, largest
from .functions import Function, as_values, unmasked
from .matrices import real_matrix
from .names import Name, read_name, say_constraint
from .variables import read_limits, read_steps, real_array, spread
from .warn import warn_user

_KINDS = (NonlinearConstraint, LinearConstraint, Bounds, Mapping)


class Constraint(Function):
    """A function with limits. Its number of entries is known only after `measure`."""

    given_name: Name = None
    lower: Vector
    upper: Vector
    keep_feasible: Mask
    given_limits: tuple[Any, Any, Any] | float  # (lb, ub, keep_feasible), or a dict's upper limit

    def measure(self, x0: Vector) -> None:
        """Call the function once, to count its entries."""
        self.nfev += 1
        returned = unmasked(self.fun(x0.copy(), *self.args))
        self.first_value = as_values(returned, self.fun_name, None)
        self.size = size = len(self.first_value)
        if isinstance(self.given_name, list) and len(self.given_name) != size:
            raise ValueError(
                f"{self.name('name')} has length {len(self.given_name)}, but must be one string, "
                f"or have length {size}: one name for each entry."
            )
        if size and np.asarray(returned).dtype.kind == "b":
            warn_user(
                f"{self.fun_name} returned True or False, which does not tell the solver which "
                "way to move. Return a number instead: for `a >= b` write `a - b` with the type "
                "'ineq' (or lb=0), and for `a == b` write `a - b` with the type 'eq' (or lb=ub=0)."
            )
        if self.sparsity is not None and self.sparsity.shape != (size, len(x0)):
            raise ValueError(
                f"{self.name('finite_diff_jac_sparsity')} has shape {self.sparsity.shape}, "
                f"but must have shape {size, len(x0)}."
            )
        if isinstance(self.given_limits, float):
            self.lower, self.keep_feasible = np.zeros(size), np.zeros(size, bool)
            self.upper = self.lower + self.given_limits
            return
        lower, upper, keep_feasible = self.given_limits
        lower = spread(real_array(lower, self.name("lb")), size, self.name("lb"))
        upper = spread(real_array(upper, self.name("ub")), size, self.name("ub"))
        self.keep_feasible = spread(np.array(keep_feasible, bool), size, self.name("keep_feasible"))
        names = self.given_name if isinstance(self.given_name, list) else None
        self.lower, self.upper = read_limits(lower, upper, self.label, names)


def listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_single = isinstance(constraints, _KINDS) or not np.iterable(constraints)
    return [constraints] if is_single else list(constraints)


def read_constraints(constraints: Any, n: int) -> list[Constraint]:
    """Read the constraints without calling any."""
    read = []
    for index, given in enumerate(listed(constraints)):
        name = given.get("name") if isinstance(given, Mapping) else getattr(given, "name", None)
        name = read_name(name)
        read.append(_read(given, say_constraint(index, name), n))
        read[-1].given_name = name
    return read


def _read(given: Any, label: str, n: int) -> Constraint:
    if isinstance(given, NonlinearConstraint):
        constraint = _nonlinear(given, label, n)
    elif isinstance(given, LinearConstraint):
        constraint = _linear(given.A, label, n)
    elif isinstance(given, Bounds):  # differential_evolution passes these on
        constraint = _linear(sparse.eye_array(n), label, n)
    elif isinstance(given, Mapping):
        return _from_dict(given, label)
    else:
        raise TypeError(
            "`constraints` may hold dicts, `NonlinearConstraint`s and `LinearConstraint`s, "
            f"but {label} is of type {type(given).__name__}."
        )
    constraint.given_limits = given.lb, given.ub, given.keep_feasible
    return constraint


def _nonlinear(given: NonlinearConstraint, label: str, n: int) -> Constraint:
    constraint = Constraint(label, given.fun, given.jac, given.hess, ())
    name = constraint.name("finite_diff_rel_step")
    constraint.rel_step = read_steps(given.finite_diff_rel_step, n, name)
    pattern = given.finite_diff_jac_sparsity
    if pattern is not None and constraint.jac is None:
        if not isinstance(pattern, np.ndarray):  # as floats, a mask would take 8 times the room
            pattern = real_matrix(pattern, constraint.name("finite_diff_jac_sparsity"))
        pattern = pattern if sparse.issparse(pattern) else np.atleast_2d(pattern)
        constraint.sparsity = sparse.csc_array(sparse.csc_array(pattern) != 0)
    return constraint


def _linear(given: Any, label: str, n: int) -> Constraint:
    name = f"`A` of {label}"
    matrix = real_matrix(given, name)
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise ValueError(f"{name} has shape {matrix.shape}, but `x0` has shape ({n},).")
    if not math.isfinite(largest(entries(matrix))):
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    constraint = Constraint(label, matrix.dot, None, None, ())
    constraint.matrix = matrix
    return constraint


def _from_dict(given: Mapping[str, Any], label: str) -> Constraint:
    if "type" not in given:
        raise KeyError(f"The dict of {label} has no 'type'.")
    kind, args = given["type"], given.get("args", ())
    if not isinstance(kind, str):
        raise TypeError(f"The 'type' of {label} must be a string, not {kind!r}.")
    if kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"The 'type' of {label} must be 'eq' or 'ineq', not {kind!r}.")
    if "fun" not in given:
        raise ValueError(f"The dict of {label} has no 'fun'.")
    if not np.iterable(args):
        raise TypeError(f"The 'args' of {label} must be a sequence, not {args!r}.")
    constraint = Constraint(label, given["fun"], given.get("jac"), None, tuple(args))
    constraint.given_limits = 0.0 if kind.lower() == "eq" else math.inf
    return constraint
