def unpack(
    body: memoryview,
    count: int,
    base: int,
    least: int,
    offsets: list[int],
    keys: list[bytes | None],
    values: list[bytes | None],
) -> None: ...
