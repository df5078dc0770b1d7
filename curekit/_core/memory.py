"""Keeping freed memory for reuse."""

from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """Free one large block, which is never touched.

    glibc keeps freed memory for reuse up to the largest block yet freed. A new process would otherwise hand a fit's
    arrays back to the system and fault them in again, which takes a sixth of a small fit's time.
    """
    np.empty(7 << 20, dtype=np.uint8)
