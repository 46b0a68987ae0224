"""Spreads work over two cores. Threads suffice, because numpy, scipy and Arrow release the GIL while they compute."""

import contextlib
import ctypes
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
THREADS_FROM = 4000  # nodes with edges; below this, handing over the GIL costs more than a second thread saves
M_ARENA_MAX = -8  # the option of `mallopt` that limits the number of heaps
_POOL = ThreadPoolExecutor(2, "channel")
_BESIDE = ThreadPoolExecutor(2, "beside")


def share_one_heap() -> None:
    """Let each thread reuse the memory that the others have freed. It affects the whole process.

    By default glibc gives each thread its own heap, which stays as large as the most that the thread has ever needed.
    """
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        libc.mallopt(M_ARENA_MAX, 1)


def per_channel(work: Callable[[T], R], channels: Mapping[str, T], nodes: int) -> dict[str, R]:
    """Apply `work` to each channel's value, on two threads if the network is large enough to gain from that."""
    results = (_POOL.map if nodes >= THREADS_FROM else map)(work, channels.values())
    return dict(zip(channels, results, strict=True))


def meanwhile(work: Callable[[], R], nodes: int) -> Callable[[], R]:
    """Start work on another thread if the network is large enough, and return a function that awaits its result.

    The work may await only what was started before it, as the threads take their tasks in order.
    """
    if nodes >= THREADS_FROM:
        return _BESIDE.submit(work).result
    result = work()
    return lambda: result


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep the numerical libraries to one thread, so that results do not depend on the number of cores."""
    libraries = _libraries(has_openmp="sklearn.cluster" in sys.modules)
    raised = [(library, count) for library in libraries if (count := library.get_num_threads()) != 1]
    for library, _ in raised:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in raised:
            library.set_num_threads(count)


@cache
def _libraries(has_openmp: bool) -> list[Any]:
    """Find the loaded numerical libraries. That is slow, so it is repeated only once scikit-learn adds OpenMP."""
    return list(ThreadpoolController().lib_controllers)


def two_at_a_time(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`, on two threads, and never more than a few items ahead."""
    with ThreadPoolExecutor(2, "two") as pool:
        coming: deque[Future[R]] = deque()
        for item in items:
            coming.append(pool.submit(work, item))
            if len(coming) > 3:
                yield coming.popleft().result()
        yield from (future.result() for future in coming)


def ahead(items: Iterable[T]) -> Iterator[T]:
    """Yield the same items, producing each on another thread while the one before it is in use."""
    wrapped = ([item] for item in items)
    with ThreadPoolExecutor(1, "ahead") as pool:
        coming: Future[list[T]] = pool.submit(next, wrapped, [])
        while found := coming.result():
            coming = pool.submit(next, wrapped, [])
            yield found[0]
