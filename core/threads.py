"""Work on the two channels side by side. numpy and scipy release the interpreter while they compute."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
THREADS_FROM = 2000  # nodes; below this a second thread costs more than it saves
_POOL = ThreadPoolExecutor(2, "channel")


def per_channel(work: Callable[[T], R], channels: Mapping[str, T], nodes: int) -> dict[str, R]:
    results = (_POOL.map if nodes >= THREADS_FROM else map)(work, channels.values())
    return dict(zip(channels, results, strict=True))
