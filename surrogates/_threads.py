"""Keeping NumPy's and torch's thread pools out of each other's way."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

_ROWS_WORTH_THREADS = 500


@contextmanager
def threads_for(training_rows: int) -> Iterator[None]:
    """One thread for small problems, and torch's threads alone for large ones.

    Each pool spins while it waits, so alternating small calls to both is slower than using one.
    """
    threads = torch.get_num_threads()
    with _pools().limit(limits=1, user_api="blas"):
        torch.set_num_threads(threads if training_rows > _ROWS_WORTH_THREADS else 1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
