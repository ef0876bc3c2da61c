import signal

import pytest


@pytest.fixture
def ctrl_c_is_heard():
    """A background job inherits an ignored SIGINT, and a test that waits for one would hang."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
