"""`glad_polak` as a driver for OpenMDAO 3.45.1.

A driver has to use underscored members of OpenMDAO, as its own drivers do. They change between
releases, so the extra `openmdao` admits only the versions that this file is tested with.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult, minimize

from ._adapters.extras import require_version
from ._arguments.options import are_several
from ._arguments.warn import warn_user
from ._arrays import Matrix, Vector, dense
from ._solver import glad_polak

require_version("openmdao", "3.45.1", extra="openmdao")

from openmdao.api import AnalysisError, Group  # noqa: E402
from openmdao.core.driver import Driver, RecordingDebugging  # noqa: E402

__all__ = ["GladPolakDriver"]

IN_TURN = (
    "`workers` is ignored, because an OpenMDAO model has one state. To solve from several starts "
    "at once, give each process a `Problem` of its own."
)


class GladPolakDriver(Driver):
    """Optimise an OpenMDAO model by Glad and Polak's multiplier method.

    Use it in place of ``ScipyOptimizeDriver``. A point at which the model raises
    ``AnalysisError`` counts as failed, and the step is shortened. After ``declare_coloring()``
    the solver gets sparse Jacobians.

    Parameters
    ----------
    **kwargs
        The driver's options: ``tol``, ``maxiter``, ``disp``, ``singular_jac_behavior``,
        ``singular_jac_tol``, and those of every OpenMDAO driver.

    Attributes
    ----------
    opt_settings : dict
        Any options of `glad_polak`. They override the driver's.
    optimize_result : OptimizeResult or None
        The result of the last run, in the driver's scaled units. Its constraints are the
        model's, in their order.
    conflicts : list of str
        If the last run found the problem infeasible, rows that cannot hold together, such as
        ``"stress[2]"`` and ``"the bounds of width[0]"``.
    fail : bool
        Whether the last run failed.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        for feature in (
            "optimization",
            "gradients",
            "equality_constraints",
            "inequality_constraints",
            "two_sided_constraints",
            "linear_constraints",
            "simultaneous_derivatives",
        ):
            self.supports[feature] = True
        for feature in ("integer_design_vars", "distributed_design_vars"):
            self.supports[feature] = False
        self.supports._read_only = True
        self.opt_settings: dict[str, Any] = {}
        self.optimize_result: OptimizeResult | None = None
        self.conflicts: list[str] = []
        self.fail = False
        self._total_jac: Any = None

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("tol", 1e-6, lower=0.0, allow_none=True, desc="Tolerance for termination.")
        declare("maxiter", None, lower=0, allow_none=True, desc="Limit on the iterations.")
        declare("disp", True, types=(int, bool), desc="1 prints a summary, 2 each iteration too.")
        declare(
            "singular_jac_behavior",
            "warn",
            values=["error", "warn", "ignore"],
            desc="What to do if the first Jacobian has a row or a column of zeros.",
        )
        declare("singular_jac_tol", 1e-16, desc="The size up to which an entry counts as zero.")

    def _get_name(self) -> str:
        return "GladPolak"

    def _setup_driver(self, problem: Any) -> None:
        super()._setup_driver(problem)
        if len(self._objs) > 1:
            raise RuntimeError(f"{self.msginfo} currently does not support multiple objectives.")

    def run(self) -> bool:
        """Optimise, leave the model at the answer, and return whether that failed."""
        self.result.reset()
        self.iter_count = 0
        self._total_jac = self._total_jac_linear = None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if not self._designvars:
            raise RuntimeError("Problem has no design variables.")

        model, (objective,) = _Model(self), self._objs
        limits = [self._limits("design_var", *item) for item in self._designvars.items()]
        is_root = self._problem().comm.rank == 0
        options = {
            "tol": self.options["tol"],
            "maxiter": self.options["maxiter"],
            "verbose": int(self.options["disp"]) if is_root else 0,
        } | self.opt_settings
        if are_several(options.pop("workers", None)):
            warn_user(IN_TURN)
        result = minimize(
            lambda x: model.value(objective, x),
            np.concatenate([np.ravel(v) for v in self.get_design_var_values().values()]),
            method=glad_polak,
            jac=lambda x: dense(model.jacobian(objective, x)),
            bounds=Bounds(*np.hstack(limits)),
            constraints=[self._constraint(model, *item) for item in self._cons.items()],
            options=options,
        )
        model.move_to(result.x)

        self.optimize_result, self.fail = result, not result.success
        self.conflicts = [self._row_name(*conflict) for conflict in result.conflicts]
        if self.fail and is_root:
            self._report_failure(result.message, model.error)
        return self.fail

    def _limits(self, kind: str, name: str, meta: dict[str, Any]) -> Vector:
        """The scaled lower limits, above the upper ones."""
        given = self._autoscaler.get_bounds_scaling(kind)[name]
        sides = (given.lower, given.upper) if given.equals is None else (given.equals,) * 2
        # A negative scaler turns each lower limit into an upper one, which OpenMDAO leaves to us.
        sign = 1.0 if meta["total_scaler"] is None else np.sign(meta["total_scaler"]).ravel()
        limits = np.full((2, _size(meta)), [[-np.inf], [np.inf]]) * sign
        for limit, side in zip(limits, sides, strict=True):
            if side is not None:
                np.copyto(limit, side, where=np.isfinite(side))
        return np.where(sign < 0, limits[::-1], limits)

    def _constraint(self, model: _Model, name: str, meta: dict[str, Any]) -> NonlinearConstraint:
        # A linear constraint still takes its values from the model, so that one that is wrongly
        # declared linear cannot be reported to hold.
        return NonlinearConstraint(
            lambda x: model.value(name, x),
            *self._limits("constraint", name, meta),
            jac=lambda x: model.jacobian(name, x),
            hess=_no_curvature if meta["linear"] else None,
        )

    def _row_name(self, constraint: int, row: int) -> str:
        if constraint < len(self._cons):
            return f"{list(self._cons)[constraint]}[{row}]"
        name, block = next(item for item in _blocks(self._designvars).items() if row < item[1].stop)
        return f"the bounds of {name}[{row - block.start}]"

    def _report_failure(self, message: str, error: str | None) -> None:
        print("Optimization FAILED.")
        if not self.options["disp"]:
            print(message)
        if self.conflicts:
            print(f"In the model's names, these conflict: {', '.join(self.conflicts)}.")
        if error is not None:
            print(f"The model's last AnalysisError was: {error}")


class _Model:
    """The model as functions of the scaled design vector, which may be called in any order."""

    def __init__(self, driver: GladPolakDriver) -> None:
        self.driver, self.root = driver, driver._problem().model
        responses = driver._objs | driver._cons
        self.sizes = {name: _size(meta) for name, meta in responses.items()}
        self.linear = {name: meta for name, meta in driver._cons.items() if meta["linear"]}
        self.nonlinear = {name: meta for name, meta in responses.items() if name not in self.linear}
        self.error: str | None = None
        self._x: Vector | None = None
        self._values: dict[str, Vector] | None = None  # None at a failed point
        self._sound_outputs = self.root._outputs.asarray(copy=True)
        self._differentiated_at: Vector | None = None
        self._jacobians: dict[str, Matrix] = {}
        self._constant: dict[str, Matrix] | None = None
        self._pattern: Matrix = None

    def value(self, name: str, x: Vector) -> Vector:
        self.move_to(x)
        return np.full(self.sizes[name], np.nan) if self._values is None else self._values[name]

    def jacobian(self, name: str, x: Vector) -> Matrix:
        if not _is_same(x, self._differentiated_at):
            self.move_to(x)
            self._differentiated_at, self._jacobians = x.copy(), {}
            if self._values is not None:
                try:
                    self._jacobians = self._differentiate()
                except AnalysisError as error:
                    self._note(error)
        if self._jacobians:
            return self._jacobians[name]
        failed = np.full((self.sizes[name], 1), np.nan)  # one column says it, at any size
        return sparse.hstack(
            [sparse.csr_array(failed), sparse.csr_array((len(failed), len(x) - 1))]
        )

    def move_to(self, x: Vector) -> None:
        """Run the model at x, unless it is there."""
        if _is_same(x, self._x):
            return
        driver, root = self.driver, self.root
        if self._values is None:  # what a failure left would spoil the model's own solvers
            root._outputs.set_val(self._sound_outputs)
        self._x, self._values = x.copy(), None
        driver._vectors["design_var"].set_data(x, driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
        with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
            driver.iter_count += 1
            try:
                with root._relevance.nonlinear_active("iter"):
                    driver._run_solve_nonlinear()
            except AnalysisError as error:
                self._note(error)
                return
        values = driver.get_objective_values() | driver.get_constraint_values()
        if all(np.isfinite(value).all() for value in values.values()):
            self._values = {name: np.array(value).ravel() for name, value in values.items()}
            self._sound_outputs = root._outputs.asarray(copy=True)

    def _note(self, error: Exception) -> None:
        self.root._clear_iprint()
        self.error = str(error)

    def _differentiate(self) -> dict[str, Matrix]:
        driver = self.driver
        if self._constant is None:
            # These come first, since the driver keeps the plan of the other totals for reuse.
            constant = sparse.csr_array(self._totals(self.linear)) if self.linear else None
            driver._problem().get_total_coloring(driver._coloring_info, run_model=False)
            totals = self._totals(self.nonlinear)
            self._check_for_zeros()
            if (colouring := driver._total_jac.simul_coloring) is not None:
                self._pattern = sparse.csr_array(colouring.get_dense_sparsity()).tocoo()
            self._constant = _split(constant, self.linear)
        else:
            totals = self._totals(self.nonlinear)
        if self._pattern is None:
            return self._constant | _split(totals.copy(), self.nonlinear)
        entries = self._pattern.row, self._pattern.col
        matrix = sparse.csr_array((totals[entries], entries), shape=totals.shape)
        return self._constant | _split(matrix, self.nonlinear)

    def _totals(self, responses: dict[str, Any]) -> Vector:
        return self.driver._compute_totals(list(responses), list(self.driver._designvars), "array")

    def _check_for_zeros(self) -> None:
        options = self.driver.options
        groups = self.root.system_iter(include_self=True, recurse=True, typ=Group)
        # A differenced total may be zero only by rounding.
        if options["singular_jac_behavior"] != "ignore" and not any(g._has_approx for g in groups):
            self.driver._total_jac.check_total_jac(
                options["singular_jac_behavior"] == "error", options["singular_jac_tol"]
            )


def _size(meta: dict[str, Any]) -> int:
    return meta["global_size"] if meta["distributed"] else meta["size"]


def _blocks(variables: dict[str, Any]) -> dict[str, slice]:
    """Where each variable lies when they are put end to end."""
    blocks, end = {}, 0
    for name, meta in variables.items():
        blocks[name] = slice(end, end := end + _size(meta))
    return blocks


def _split(matrix: Matrix, responses: dict[str, Any]) -> dict[str, Matrix]:
    return {name: matrix[block] for name, block in _blocks(responses).items()}


def _is_same(x: Vector, other: Vector | None) -> bool:
    return other is not None and np.array_equal(x, other)


def _no_curvature(x: Vector, weights: Vector) -> Matrix:
    return sparse.csr_array((len(x), len(x)))
