"""The state that each room of the method works on, set up as a solve would."""

import numpy as np
import pytest

from scipy_glad_polak._arguments.functions import Objective
from scipy_glad_polak._arguments.options import Options
from scipy_glad_polak._derivatives.hessian_model import HessianModel
from scipy_glad_polak._derivatives.jacobians import Jacobians
from scipy_glad_polak._method.history import History
from scipy_glad_polak._method.oracle import Oracle
from scipy_glad_polak._method.start import fresh_iterate
from scipy_glad_polak._method.verdict.judge import Judge
from scipy_glad_polak._problem.problem import Problem
from scipy_glad_polak._status import Stop


def at(x, fun, jac=None, hess=None, bounds=None, constraints=(), report=None):
    """A judge, and the first iterate at x."""
    options = Options()
    problem = Problem(Objective(fun, jac, hess, None, ()), x, bounds, constraints, options)
    oracle = Oracle(Jacobians(problem, options), options)
    model = HessianModel(oracle.hessians, False)
    history = History(500, options.tolerance, report)
    sample = oracle.jacobians.accurate(oracle.jacobians.at(problem.first))
    return Judge(oracle, model, history), history.note(fresh_iterate(oracle, model, sample, 1.0))


def sampled(x, fun, **more):
    """The derivatives' owner, and the sample at x."""
    judge, iterate = at(x, fun, **more)
    return judge.jacobians, iterate.sample


def ending(room, *arguments):
    """How the room ends the solve."""
    with pytest.raises(Stop) as stop:
        room(*arguments)
    return stop.value


def quadratic(hessian, centre=0.0, least=0.0):
    """f, its gradient and its Hessian."""
    hessian = np.array(hessian, float)
    return (
        lambda x: (x - centre) @ hessian @ (x - centre) / 2 + least,
        lambda x: hessian @ (x - centre),
        lambda x: hessian,
    )
