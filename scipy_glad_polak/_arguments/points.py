"""The count behind `npoints`: the runs of a simulation that remembers only its last point."""

from __future__ import annotations

from .._status import Status, Stop


class Points:
    """Counts each call of any function at a point other than the last, and obeys `maxpoints`.

    A point is the bytes of x. One point is kept back, so that the solve can end at its result.
    """

    def __init__(self, limit: float) -> None:
        self.limit, self.count, self.last = limit, 0, b""
        self.has_run_out = False

    def require(self, count: int) -> None:
        """Stop the solve unless there is room for this many more points."""
        if count and self.count + count + 1 > self.limit:
            self.has_run_out = True
            raise Stop(Status.EVALUATION_LIMIT)

    def move_to(self, point: bytes) -> None:
        """Count a new point, or stop the solve."""
        if self.count + 2 > self.limit:
            self.require(1)
        self.count += 1
        self.last = point

    def force(self, point: bytes) -> None:
        """Count the first or the final point, for which there is always room."""
        self.count += point != self.last
        self.last = point
