"""What the verdict can say of a point."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from ..._arguments.functions import Function
from ..._scaling.point import Point
from ..iterate import Iterate
from ..measurement.curvature import Correction


class Accept(NamedTuple):
    """No feasible point nearby is lower by more than `accuracy`."""

    iterate: Iterate  # with the multipliers that show it
    accuracy: float
    is_limited: bool = False  # whether that is short of the tolerance: by noise, or as steps failed
    is_noisy: bool = False
    is_flat: bool = False
    is_on_a_kink: bool = False
    blurred_row: int | None = None  # the active constraint that holds least accurately
    blur: float = 0.0  # and how accurately, in the user's units


class Lower(NamedTuple):
    """A point that refutes the candidate. It has no derivatives yet."""

    point: Point


class Reason(Enum):
    # More steps may settle these.
    VIOLATION = auto()  # of the constraint `row`, by `amount`
    SLOPE = auto()  # nothing balances that of the variable `row`
    GAIN = auto()  # Newton's step promises `amount`, most of it along the variable `row`
    SLACK = auto()  # the constraint `row` has a multiplier, but is not at its limit
    NO_NEWTON_STEP = auto()
    CURVATURE = auto()  # it is negative, so Newton's step bounds nothing
    STEEP = auto()  # the slope of the variable `row` promises far more than Newton's step does
    # These call for measurement, or other steps.
    SIZES = auto()  # they were guessed, or measured elsewhere
    NOISE = auto()  # of size `amount`, which leaves f no digit
    KINK = auto()
    DIFFERENCES = auto()  # they do not foretell the `functions`' values
    WRONG_DERIVATIVE = auto()  # of the `functions`


NEEDS_MEASUREMENT = (Reason.SIZES, Reason.NOISE, Reason.KINK, Reason.DIFFERENCES)


class Undecided(NamedTuple):
    reason: Reason
    row: int | None = None
    amount: float = 0.0
    functions: tuple[Function, ...] = ()
    correction: Correction | None = None  # what was measured on the way, for the model to learn


Verdict = Accept | Lower | Undecided
