"""Copies of what a network had learned at some points in its archive, from which `explain` can start.

They only save time, since the same can be learned again from the rows. So copies in another format of state are simply
ignored.
"""

import gzip
import zlib
from pathlib import Path

import msgspec

from edgetide.monitor.learned import Learned
from edgetide.monitor.network import Network
from edgetide.monitor.state.checkpoint import Checkpoint, StateError


def packed_state(network: Network) -> bytes:
    checkpoint = Checkpoint({})
    checkpoint.put("learned", network.learned)
    checkpoint.put("settings", network.given_settings.portable())
    return gzip.compress(msgspec.msgpack.encode(checkpoint.changes().put), compresslevel=1)


def unpacked_state(path: Path) -> tuple[Learned, dict[str, object]] | None:
    """Return what had been learned and the settings of that time, or None if the file is gone or damaged."""
    try:
        checkpoint = Checkpoint(msgspec.msgpack.decode(gzip.decompress(path.read_bytes()), type=dict[str, bytes]))
        checkpoint.open()
        return checkpoint.get("learned", Learned), checkpoint.get("settings", dict[str, object])
    except (OSError, EOFError, zlib.error, msgspec.MsgspecError, StateError):
        return None
