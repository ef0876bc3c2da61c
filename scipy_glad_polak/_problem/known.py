"""Values that a restarted solve has paid for, without yet completing an iteration.

The verdict, or a measurement, may cost more calls than `maxpoints` allows. Each restart would then
repeat the same calls for ever, so it hands their values on to the next.
"""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from .._arrays import Vector
from .batch import Task, point_of

# Plain, since results hold it. A point's bytes give its values, and a batch's digest its answers.
Known = dict[str, dict[bytes, Any]]


def digest_of_batch(x: Vector, names: list[list[str]], tasks: list[Task]) -> bytes:
    """`names` has those of the functions in each list that the tasks may call."""
    digest = hashlib.blake2b(repr(names).encode(), digest_size=16)
    for task in tasks:
        digest.update(repr(task[0]).encode() + np.asarray(point_of(x, task)).tobytes())
    return digest.digest()
