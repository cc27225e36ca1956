"""Keeps locks usable in a forked child."""

import os
from typing import Any


def hold_across_forks(lock: Any) -> None:
    """Make a fork wait for the lock. A child would otherwise inherit it held, and no thread to release it.

    Of several locks, the one given last is taken first.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
