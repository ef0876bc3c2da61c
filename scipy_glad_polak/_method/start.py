"""Step 0 of the Algorithm Model: the first point, its frame and its multipliers."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Vector, irregular, largest
from .._derivatives.hessian_model import HessianModel
from .._derivatives.interior import off_the_bounds
from .._derivatives.linearisation import Linearisation, shortened
from .._derivatives.sizes import Sizes, guessed_sizes
from .._derivatives.verify import beside, plainly_wrong_functions
from .._derivatives.vicinity import Vicinity
from .._problem.given import blame
from .._problem.problem import Problem
from .._scaling.frame import Frame
from .._scaling.point import point_at
from .._status import Status, Stop
from .history import History
from .iterate import Iterate
from .measurement.noise import unforeseen_values
from .measurement.scales import Measured, is_badly_scaled, measure
from .oracle import Oracle
from .warm_start import recall, recall_progress

INSIDE = 0.01  # in lengths: how far a start moves off a singular bound, as in IPOPT
BLURRED = 1e-3  # the relative error of a differenced column
WIDE = 1e8  # the first box around a step, in lengths, where the model limits its own steps
MISLEADING = 0.4  # a slope of which less than this share holds over that move is singular
# The scaled curvature to assume at first. Steps of one unit would often land on zero.
FIRST_CURVATURE = 1.5
FIRST_CURVATURE_OF_CONSTRAINTS = 1e-2  # if f's Hessian is given
CUT_FROM_THE_GRAPH = (
    "{} disagrees with differences near the start. If it comes from PyTorch, a part of the "
    "function is probably cut from the graph, as by `torch.tensor`, `float`, `item`, `detach` or "
    "NumPy. Join values with `torch.stack`."
)


def first_iterate(oracle: Oracle, model: HessianModel, history: History) -> Iterate:
    options = oracle.options
    if options.warm_start is not None:
        recall_progress(oracle.problem, history, options.warm_start)
    near = first_vicinity(oracle)
    if options.autodiff == "torch" and options.maxiter >= 1:
        _check_the_graph(near)
    if options.warm_start is not None:
        sample, sizes, _ = sized(near)
        iterate, memory = recall(oracle, sample, sizes, options.warm_start)
        restart_model(oracle, model, iterate.frame)
        model.recall(memory)
        return history.note(iterate._replace(radius=WIDE) if model.is_damped else iterate)
    c = options.initial_constr_penalty
    iterate = history.note(fresh_iterate(oracle, model, Measured(near.sample, near.sizes), c))
    if options.maxiter < 1:
        return iterate
    start = sized(_off_singular_bounds(near))
    if start.sample is near.sample and start.sizes is near.sizes:
        return iterate
    history.start = fresh_iterate(oracle, model, start, c)
    return history.start


def _check_the_graph(near: Vicinity) -> None:
    """PyTorch gives zeros, and no error, for what is cut from its graph."""
    if (nearby := beside(near)) is not near:
        for function in plainly_wrong_functions(nearby):
            raise TypeError(CUT_FROM_THE_GRAPH.format(function.jac_name))


def first_vicinity(oracle: Oracle) -> Vicinity:
    """The start with its derivatives, moved a little if they are not finite there."""
    problem, jacobians = oracle.problem, oracle.jacobians
    first, sizes = problem.first, guessed_sizes(problem)
    sample = jacobians.finite_at(first, sizes)
    if sample is not None:
        return Vicinity(jacobians, sample, sizes)
    # The fault may be a bound, as for a logarithm, or an isolated point, as for a norm.
    nudge = off_the_bounds(problem, first.x, INSIDE * sizes.guess.least * irregular(problem.n))
    for move in (_inwards(problem, first.x, sizes), nudge):
        sample = (
            jacobians.finite_at(problem.evaluate(first.x + move), sizes) if move.any() else None
        )
        if sample is not None:
            return Vicinity(jacobians, sample, sizes)
    has_values = math.isfinite(largest(first.values))
    raise Stop(
        Status.NOT_FINITE, blame(problem, jacobians.at(first, sizes) if has_values else first)
    )


def _off_singular_bounds(on: Vicinity) -> Vicinity:
    """A start a little inside if the slopes on the bounds mislead, as those of roots do."""
    if not on.problem.has_bounds:
        return on
    move = _inwards(on.problem, on.x, on.sizes)
    if not np.count_nonzero(move):
        return on
    share = on.changes_along(move, [1.0])[0] / on.sample.jacobian.dot(move)
    inside = on.sample_after(move) if np.count_nonzero((share > 0) & (share < MISLEADING)) else None
    return on if inside is None else Vicinity(on.jacobians, inside, on.sizes)


def _inwards(problem: Problem, x: Vector, sizes: Sizes) -> Vector:
    inward = np.subtract(x == problem.lower, x == problem.upper, dtype=float)
    return INSIDE * sizes.guess.least * inward


def sized(near: Vicinity) -> Measured:
    """Keep the guessed sizes, unless the first derivatives contradict them."""
    sizes = shortened(near.sizes, near.sample)
    if sizes is not near.sizes:
        sample = (
            near.jacobians.afresh(near.sample, sizes, near.sample)
            if near.jacobians.groups
            else None
        )
        near = Vicinity(near.jacobians, sample or near.sample, sizes)
    # A fit's steps are scaled by its Jacobian, so only its differences depend on the sizes.
    if is_badly_scaled(near) if near.problem.outer is None else _are_columns_blurred(near):
        return measure(near)
    return (
        measure(near)
        if np.count_nonzero(unforeseen_values(near))
        else Measured(near.sample, near.sizes)
    )


def _are_columns_blurred(near: Vicinity) -> bool:
    """Whether the steps are too short for the size of a fit's residuals."""
    point = Linearisation(near.sample)
    return bool(np.count_nonzero(near.column_errors(point) > BLURRED * point.column_sizes()))


def fresh_iterate(oracle: Oracle, model: HessianModel, start: Measured, c: float) -> Iterate:
    """An iterate, and a model, that owe nothing to earlier ones."""
    frame = oracle.frame_at(*start)
    restart_model(oracle, model, frame)
    iterate = Iterate(point_at(start.sample, frame), np.zeros(len(frame.lower)), c)
    if model.is_damped:
        iterate = iterate._replace(radius=WIDE)
        if not oracle.limits.m:
            return iterate
    # The first multipliers weigh the constraints' Hessians, and tell a sparse QP where to begin.
    return (
        iterate if model.learnt_matrix() is not None else oracle.with_guessed_multipliers(iterate)
    )


def restart_model(oracle: Oracle, model: HessianModel, frame: Frame) -> None:
    size = FIRST_CURVATURE if oracle.hessians.is_missing[0] else FIRST_CURVATURE_OF_CONSTRAINTS
    model.restart(size * frame.objective / frame.unit**2)
