from typing import Any

Buffer = Any  # a contiguous array; an empty one stands for none

def products(
    layers: tuple[Buffer, ...],
    weights: Buffer,
    row_of: Buffer,
    source: Buffer,
    width: int,
    images: Buffer,
    back: Buffer,
) -> None: ...
def mark(layers: tuple[Buffer, ...], marks: Buffer) -> None: ...
def touching(edges: Buffer, marks: Buffer, found: Buffer) -> None: ...
def at_ends(edges: Buffer, weights: Buffer, sums: Buffer) -> None: ...
def locate(edges: Buffer, keys: Buffer, places: Buffer, found: Buffer) -> None: ...
