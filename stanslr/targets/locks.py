"""One user at a time for each target, whose buffers and count of evaluations are not shared."""

import threading
from contextlib import AbstractContextManager
from typing import Any
from weakref import WeakValueDictionary

from stanslr.targets.base import Target

_LOCKS: WeakValueDictionary[int, Any] = WeakValueDictionary()  # by the target's identity
_GUARD = threading.Lock()


def sole_use(target: Target) -> AbstractContextManager[Any]:
    """The target's lock. A view of a target shares the lock of the one that it wraps."""
    with _GUARD:
        lock: AbstractContextManager[Any] = _LOCKS.setdefault(
            id(getattr(target, "__wrapped__", target)), threading.RLock()
        )
    return lock
