"""The options, their defaults and their checks."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .warn import warn_user

DEFAULT_TOLERANCE = 1e-8
SCHEMES = ("2-point", "3-point", "cs")

# These tune parts of trust-constr that this method does not have.
IGNORED = frozenset(
    {
        "barrier_tol",
        "factorization_method",
        "initial_barrier_parameter",
        "initial_barrier_tolerance",
        "initial_tr_radius",
        "sparse_jacobian",
    }
)
# The paper's algorithm always starts afresh, and has no test on the length of a step.
NOT_IN_THE_PAPER = ("warm_start", "xtol")


class Options(NamedTuple):
    """Every option with its default; `glad_polak` documents them."""

    tol: float | None = None
    ftol: float | None = None
    gtol: float | None = None
    xtol: float = 0.0
    maxiter: float = 3000
    maxfev: float = math.inf
    maxpoints: float = math.inf
    maxtime: float = math.inf
    initial_constr_penalty: float = 1.0
    variant: str = "default"
    hessian: str = "auto"
    finite_diff_scheme: str = "2-point"
    finite_diff_rel_step: Any = None
    eps: Any = None
    workers: Any = None
    warm_start: Any = None
    checkpoint: Any = None
    starts: Any = None
    variable_names: Any = None
    sensitivity: bool = False
    hess_inv: bool = False
    intervals: float | None = None
    derived: Any = None
    history: bool = False
    disp: bool = False
    iprint: int = 1
    verbose: int = 0
    autodiff: str | None = None

    @property
    def tolerance(self) -> float:
        """The tighter of the named tolerances, or else `tol`."""
        named = [t for t in (self.ftol, self.gtol) if t is not None]
        return min(named) if named else DEFAULT_TOLERANCE if self.tol is None else self.tol

    @property
    def names_tolerance(self) -> bool:
        return (self.tol, self.ftol, self.gtol) != (None, None, None)

    @property
    def verbosity(self) -> int:
        return max(self.verbose, self.iprint if self.disp else 0)


Rule = tuple[Callable[[Any], bool], str]


def _one_of(*choices: str) -> Rule:
    return (lambda v: isinstance(v, str) and v in choices), f"one of {choices}"


def are_several(workers: Any) -> bool:
    """Whether the option `workers` asks for more than calls in turn."""
    return workers not in (None, 1, map)


def _is_workers(value: Any) -> bool:
    return callable(value) or (isinstance(value, Integral) and (int(value) > 0 or value == -1))


def _are_named_functions(value: Any) -> bool:
    pairs = value.items() if isinstance(value, Mapping) else [(None, None)]
    return all(isinstance(name, str) and callable(function) for name, function in pairs)


_NUMBER: Rule = (lambda v: isinstance(v, (Real, np.bool_)) and v == v), "a number"
_NOT_NEGATIVE: Rule = (lambda v: isinstance(v, Real) and float(v) >= 0), "a number >= 0"
_AT_LEAST_ONE: Rule = (lambda v: isinstance(v, Real) and float(v) >= 1), "a number >= 1"
_RULES: dict[str, Rule] = {
    **dict.fromkeys(("tol", "ftol", "gtol", "xtol", "maxiter", "maxtime"), _NOT_NEGATIVE),
    **dict.fromkeys(("iprint", "verbose"), _NUMBER),
    **dict.fromkeys(("maxfev", "maxpoints"), _AT_LEAST_ONE),
    "initial_constr_penalty": (
        lambda v: isinstance(v, Real) and 0 < float(v) < math.inf,
        "a finite number > 0",
    ),
    "variant": _one_of("default", "paper"),
    "hessian": _one_of("auto", "numdifftools"),
    "autodiff": _one_of("jax", "torch"),
    "finite_diff_scheme": _one_of(*SCHEMES),
    "intervals": (lambda v: isinstance(v, Real) and 0 < float(v) < 1, "a level between 0 and 1"),
    "derived": (_are_named_functions, "a dict from names to functions"),
    "checkpoint": (lambda v: isinstance(v, (str, bytes, os.PathLike)), "the path of a file"),
    "workers": (_is_workers, "a positive integer, -1 or a map-like callable"),
}


def read_options(given: dict[str, Any]) -> Options:
    """Check the options. None stands for the default."""
    known = {k: v for k, v in given.items() if k in Options._fields and v is not None}
    unknown = [k for k in given if k not in Options._fields and k not in IGNORED]
    if unknown:
        warn_user(f"Unknown solver options: {', '.join(unknown)}")
    for name, value in known.items():
        if name in _RULES and not _RULES[name][0](value):
            raise ValueError(f"The option `{name}` must be {_RULES[name][1]}, not {value!r}.")
    if known.get("variant") == "paper":
        for name in NOT_IN_THE_PAPER:
            value = known.pop(name, 0)
            if not (isinstance(value, Real) and value == 0):
                warn_user(f'The option `{name}` has no effect with `variant="paper"`.')
    options = Options(**known)
    return options._replace(initial_constr_penalty=float(options.initial_constr_penalty))
