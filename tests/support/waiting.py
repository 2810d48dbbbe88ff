import time


def until(condition, timeout=90, interval=0.05):
    """The first true value of `condition()`. The timeout only ends a test that has already failed."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {condition.__qualname__}"
        time.sleep(interval)
    return value
