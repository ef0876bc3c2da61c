"""Stop a solve that uses too much CPU time.

Under this limit Linux moves `process_time` only every few milliseconds, so use `thread_time`.
"""

import signal
from contextlib import contextmanager


class OutOfTime(BaseException):
    """No solver should catch this."""


@contextmanager
def cpu_limit(seconds: float):
    def interrupt(*_):
        raise OutOfTime

    signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds, 0.5)  # it repeats, in case compiled code drops it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
