"""Following a run from outside."""

import time
from pathlib import Path


def saved(folder):
    return sorted(Path(folder).glob(".chunks/*.npz"))


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
