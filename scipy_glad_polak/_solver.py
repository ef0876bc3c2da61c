"""The entry point: SciPy's arguments, the problem, the method, the result."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._adapters.autodiff import derivatives_from
from ._arguments.callback import Callback, read_callback
from ._arguments.constraints import listed
from ._arguments.functions import Objective
from ._arguments.options import Options, read_options
from ._arguments.pair import with_own_cache
from ._arguments.quantities import read_quantities
from ._arguments.variables import read_x0, reusable
from ._arrays import Vector
from ._checkpoint.solves import with_checkpoint_in_place
from ._derivatives.hessian_model import HessianModel
from ._derivatives.jacobians import Jacobians
from ._intervals.likelihood import estimate_of
from ._intervals.search import add_quantities
from ._method.diagnosis import solve
from ._method.history import History
from ._method.iterate import Iterate
from ._method.loop import minimise, minimise_by_measured_steps
from ._method.oracle import Oracle
from ._method.verdict.outcomes import Verdict
from ._posing import on_problem
from ._problem.earlier import check_earlier
from ._problem.problem import Problem
from ._result.finish import finish, interrupted, interrupted_at_start
from ._result.hess_inv import check_hess_inv_size
from ._result.interruption import attach_result
from ._result.monitor import Monitor
from ._result.resume import resumed
from ._result.sensitivity import check_size
from ._starts.points import read_starts
from ._starts.search import solve_from_starts

# These options read the arguments more than once, which an iterator would not survive.
POSING_AGAIN = ("starts", "checkpoint", "autodiff", "intervals", "derived")


def glad_polak(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a function under constraints by Glad and Polak's multiplier method.

    Pass it to `scipy.optimize.minimize` as ``method=glad_polak``.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As for `scipy.optimize.minimize`, in any form that SLSQP or trust-constr takes. No
        function is ever called outside the bounds.
    **options
        See below. An option that is None takes its default.

    Returns
    -------
    OptimizeResult
        With the fields of both SLSQP and trust-constr, among them ``x``, ``fun``, ``success``,
        ``status`` (a `Status`), ``message``, ``multipliers`` and ``v``; and also ``penalty``,
        ``npoints``, ``conflicts`` and ``redundant``. Its method ``report()`` gives a table of the
        variables and constraints.

    Other Parameters
    ----------------
    tol : float, optional
        The limit on the violation and on the optimality error. The default is 1e-8, eased for
        optimality where the gradient is steep or differenced.
    ftol, gtol : float, optional
        SLSQP's and trust-constr's names for `tol`. They override it, and the smaller wins.
    xtol : float, default 0
        A step below this, relative to the variables' sizes, counts as no progress. It is never
        a reason for success.
    maxiter : int, default 3000
        The limit on iterations.
    maxfev : int, optional
        The limit on calls of `fun`, differences included.
    maxpoints : int, optional
        The limit on ``npoints``: the calls of any function at a point other than the last.
    maxtime : float, optional
        The limit on seconds.
    initial_constr_penalty : float, default 1
        The first penalty.
    variant : {"default", "paper"}
        "paper" takes only the steps of the paper's Algorithm Model, without scaling.
    hessian : {"auto", "numdifftools"}
        Where Hessians are missing, "auto" uses a quasi-Newton model, and "numdifftools"
        differences them at every iteration.
    autodiff : {"jax", "torch"}, optional
        Takes every derivative that was not given from JAX or PyTorch.
    finite_diff_scheme : {"2-point", "3-point", "cs"}
        How missing gradients are found. "2-point" turns to central differences near the end.
    finite_diff_rel_step, eps : float or array_like, optional
        A relative or an absolute difference step, in place of one chosen from the noise.
    workers : int or map-like callable, optional
        Spreads the differences, or the solves of `starts`, over processes. -1 uses every core.
    warm_start : OptimizeResult, optional
        Reuses the multipliers, working set, penalty and Hessian model of an earlier result.
    checkpoint : str or path-like, optional
        A file that records each evaluation. The same call replays them, and goes on from there.
    starts : int or array_like, optional
        Solves from `x0` and from ``starts - 1`` well-spread points, or from the rows of this array.
        The result is the best solve, and its ``minima`` lists the distinct minima.
    variable_names : sequence of str, optional
        For messages and ``report()``. A constraint's name is its key or attribute ``name``.
    sensitivity : bool, default False
        Adds ``dx_dlimit``: how the solution moves with each active limit.
    hess_inv : bool, default False
        Adds ``hess_inv``: the measured inverse Hessian of the Lagrangian along the active
        constraints. For a negative log-likelihood it is the covariance.
    intervals : float, optional
        A level such as 0.95, for an f that is a negative log-likelihood. It adds ``intervals``:
        each variable's least and greatest value among the feasible points that are not
        significantly less likely.
    derived : dict, optional
        Functions of x, by name. It adds ``derived``, with the value and the standard error of
        each, and they get intervals too.
    history : bool, default False
        Adds ``history``, the figures of each iteration, and ``history_x``, the iterates.
    verbose : int, default 0
        1 prints a summary, and 2 also a line for each iteration.
    disp : bool, default False
        Prints as ``verbose=iprint`` does.
    iprint : int, default 1
        How much `disp` prints.

    References
    ----------
    T. Glad and E. Polak, "A multiplier method with automatic limitation of penalty growth",
    Memorandum UCB/ERL M77/54, University of California, Berkeley, 1977.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy_glad_polak import glad_polak
    >>> line = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 2}
    >>> result = minimize(lambda x: x @ x, [3, 0], method=glad_polak, constraints=line)
    >>> result.x.round(6), result.multipliers.round(6)
    (array([1., 1.]), array([2.]))
    """
    settings = read_options(options)
    given = _Given(fun, args, jac, hess, hessp, bounds, constraints, read_callback(callback))
    if settings.warm_start is not None:
        x0, settings = resumed(x0, settings)
    if all(getattr(settings, name) is None for name in POSING_AGAIN):
        return _solve(given.listener, given.posed(settings, None, x0), settings)
    given = given._replace(bounds=reusable(bounds), constraints=listed(constraints))
    settings = settings._replace(variable_names=reusable(settings.variable_names))
    x0, deadline = read_x0(x0), time.time() + settings.maxtime
    quantities = read_quantities(settings, len(x0))
    settings = with_checkpoint_in_place(settings)
    result = _from_each_start(given, x0, settings)
    if quantities:
        estimate = estimate_of(result, given, partial(_solve, None), settings, deadline)
        covariance, given = estimate.inverse_hessian, given._replace(listener=None)
        add_quantities(result, quantities, estimate, covariance, given, settings, deadline)
    return result


def _from_each_start(given: _Given, x0: Vector, settings: Options) -> OptimizeResult:
    run = partial(_solve, given.listener)
    if settings.starts is None:
        return on_problem(given, None, run, x0, settings)
    starts = read_starts(settings.starts, x0, given.bounds)
    solve_one = partial(on_problem, given, starts.first, run)
    # Functions that can be differentiated automatically keep no state.
    leave_at = None if settings.autodiff else given.call_fun
    return solve_from_starts(solve_one, starts, settings, leave_at, given.listener is not None)


class _Given(NamedTuple):
    """The arguments that are the same for every start."""

    fun: Any
    args: Any
    jac: Any
    hess: Any
    hessp: Any
    bounds: Any
    constraints: Any
    listener: Callback | None

    @contextmanager
    def prepared(self, library: str | None, x0: Vector) -> Iterator[_Given]:
        fun, jac = with_own_cache(self.fun, self.jac)
        if library is None:
            yield self._replace(fun=fun, jac=jac)
            return
        arguments = fun, x0, self.args, jac, self.hess, self.hessp, self.bounds, self.constraints
        with derivatives_from(library, *arguments) as filled:
            yield self._replace(**filled._asdict())

    def posed(self, settings: Options, safe_x0: Vector | None, x0: Any) -> Problem:
        objective = Objective(self.fun, self.jac, self.hess, self.hessp, self.args)
        return Problem(objective, x0, self.bounds, self.constraints, settings, safe_x0)

    def interrupted_at_start(
        self, settings: Options, problem: Problem, error: BaseException
    ) -> OptimizeResult:
        return interrupted_at_start(error, Oracle(Jacobians(problem, settings), settings))

    def call_fun(self, x: Vector) -> None:
        fun = with_own_cache(self.fun, self.jac)[0]
        fun(x, *(self.args if isinstance(self.args, tuple) else (self.args,)))


def _solve(listener: Callback | None, problem: Problem, settings: Options) -> OptimizeResult:
    if settings.sensitivity:
        check_size(problem)
    if settings.hess_inv:
        check_hess_inv_size(problem)
    if settings.warm_start is not None:
        check_earlier(problem, settings.warm_start)

    oracle = Oracle(Jacobians(problem, settings), settings)

    def tell(x: Vector, result: Callable[[], OptimizeResult], iterate: Iterate) -> object:
        return listener and listener(x, result)

    monitor = Monitor(oracle, listener and tell)
    report = monitor.report if monitor.is_wanted else None
    history = History(problem, settings.maxiter, settings.tolerance, report, settings.xtol)
    method = minimise_by_measured_steps if settings.variant == "paper" else minimise

    def run(oracle: Oracle, model: HessianModel, history: History) -> Verdict | None:
        monitor.model = model
        return method(oracle, model, history)

    def so_far(error: BaseException) -> OptimizeResult:
        return monitor.with_history(interrupted(error, oracle, monitor.model, history))

    # Overflow and NaN at trial points are expected, and are tested for where they matter.
    with np.errstate(all="ignore"), problem.workers:
        try:
            result = monitor.with_history(finish(solve(run, oracle, history), history)[0])
        except BaseException as error:
            attach_result(error, so_far)
            raise
    monitor.close(result)
    return result


class _ForShgo:
    """`glad_polak` for `scipy.optimize.shgo`, which calls ``lower()`` on its method.

    Use it as ``shgo(..., minimizer_kwargs={"method": glad_polak_shgo})``.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> OptimizeResult:
        return glad_polak(*args, **kwargs)

    def lower(self) -> str:
        return "_custom"  # the name under which shgo passes on bounds, constraints and `hess`

    def __reduce__(self) -> str:
        return "glad_polak_shgo"


glad_polak_shgo = _ForShgo()
