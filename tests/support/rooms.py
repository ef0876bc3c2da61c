"""The state that each room of the method works on, set up as a solve would."""

from typing import NamedTuple

import numpy as np

from scipy_glad_polak._arguments.functions import Objective
from scipy_glad_polak._arguments.options import Options
from scipy_glad_polak._derivatives.jacobians import Jacobians
from scipy_glad_polak._derivatives.sizes import guessed_sizes
from scipy_glad_polak._method.diagnosis import lagrangian_model
from scipy_glad_polak._method.history import History
from scipy_glad_polak._method.measurement.scales import Measured
from scipy_glad_polak._method.oracle import Oracle
from scipy_glad_polak._method.start import fresh_iterate
from scipy_glad_polak._problem.problem import Problem


class Room(NamedTuple):
    oracle: Oracle
    model: object
    history: History


def at(x, fun, jac=None, hess=None, bounds=None, constraints=(), report=None):
    """What the rooms share, and the first iterate at x."""
    options = Options()
    problem = Problem(Objective(fun, jac, hess, None, ()), x, bounds, constraints, options)
    oracle, sizes = Oracle(Jacobians(problem, options), options), guessed_sizes(problem)
    room = Room(oracle, lagrangian_model(oracle), History(problem, 500, options.tolerance, report))
    sample = oracle.jacobians.accurate(oracle.jacobians.at(problem.first, sizes), sizes)
    return room, room.history.note(fresh_iterate(oracle, room.model, Measured(sample, sizes), 1.0))


def near(x, fun, **more):
    """The vicinity of x."""
    room, iterate = at(x, fun, **more)
    return room.oracle.near(iterate.point)


def quadratic(hessian, centre=0.0, least=0.0):
    """f, its gradient and its Hessian."""
    hessian = np.array(hessian, float)
    return (
        lambda x: (x - centre) @ hessian @ (x - centre) / 2 + least,
        lambda x: hessian @ (x - centre),
        lambda x: hessian,
    )
