"""What a run of steps hands back: where it stopped, and why."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from .._arrays import Vector
from .iterate import Iterate
from .subproblem import Step


class Why(Enum):
    SMALL_RESIDUAL = auto()  # the KKT error is near the tolerance
    SMALL_GAIN = auto()  # the QP's step promises next to nothing
    ON_A_KINK = auto()  # the slopes around the point cancel, or f has vanished there
    NO_DESCENT = auto()  # no step lowers F
    STAGNATION = auto()  # the steps crawl, or run off
    TURN_ENDED = auto()  # the fast steps should take over again


class MeanCut(NamedTuple):
    """A weighted mean of the Lagrangian's tangent planes near the point."""

    slope: Vector
    steepness: Vector  # the same mean of the slopes' sizes
    error: float  # by how much the planes miss the Lagrangian at the point

    def gradient_of_f(self, iterate: Iterate) -> Vector:
        """The mean one. The point's own is that of one side."""
        return self.slope - iterate.point.transpose.dot(iterate.multipliers)


class Kink(NamedTuple):
    hessian: Vector  # of one smooth piece of the Lagrangian
    ridges: Vector  # the differences between the slopes that meet there, as rows
    mean: MeanCut | None


class Halt(NamedTuple):
    """With one of the first three reasons, it is a candidate for the verdict."""

    why: Why
    iterate: Iterate
    step: Step | None = None  # the last QP's: at this point, or the one that led here
    is_hessian_true: bool = False  # whether that step's Hessian is given or measured, not learnt
    kink: Kink | None = None

    @property
    def is_candidate(self) -> bool:
        return self.why in (Why.SMALL_RESIDUAL, Why.SMALL_GAIN, Why.ON_A_KINK)

    @property
    def next_step(self) -> Step | None:
        """The step from here, if it is known."""
        is_from_here = self.step is not None and self.step.origin is self.iterate.point
        return self.step if is_from_here else None
