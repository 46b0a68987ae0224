"""The shape of stored state, as sorted lines of text. To record that of a new format:

python -m tests.monitor.state.upgrades.shape > tests/monitor/state/upgrades/format-N/shape.txt
"""

from dataclasses import replace

import numpy as np
from msgspec import inspect

from edgetide.monitor import Settings
from edgetide.monitor.state.checkpoint import Checkpoint
from edgetide.monitor.state.shard import DOCUMENTS, Shard, fingerprint
from tests.streams import SMALL, simulate


def fields(kind, path):
    """A line for each stored field and its type. The names of classes are not stored, so they do not appear."""
    match kind:
        case inspect.DataclassType() | inspect.StructType():
            return [line for field in kind.fields for line in fields(field.type, f"{path}.{field.encode_name}")]
        case inspect.UnionType():
            return [line for each in kind.types for line in fields(each, path)]
        case inspect.DictType():
            return fields(kind.key_type, f"{path}{{key}}") + fields(kind.value_type, f"{path}{{}}")
        case inspect.TupleType():
            return [line for k, each in enumerate(kind.item_types) for line in fields(each, f"{path}[{k}]")]
        case inspect.CollectionType():
            return fields(kind.item_type, f"{path}[]")
        case inspect.LiteralType():
            return [f"{path}: {value!r}" for value in kind.values]
        case inspect.CustomType():
            return [f"{path}: array"]
    return [f"{path}: {type(kind).__name__.removesuffix('Type').lower()}"]


def arrays(value, path):
    """A line for the element type and the axes of each array in a plain document, which annotations do not give."""
    if isinstance(value, np.ndarray):
        return [f"{path}: {value.ndim} axes of {value.dtype}"] if value.size else []
    if isinstance(value, dict):
        return [
            line
            for key, item in value.items()
            for line in arrays(item, f"{path}.{key}" if isinstance(key, str) else path)
        ]
    return [line for item in value for line in arrays(item, path)] if isinstance(value, list) else []


def stored_shape():
    settings = Settings(season="6h", directed=True, warmup=20)
    shard = Shard(settings, fingerprint(settings), {})
    watched = shard.watch("default")
    events = simulate(32, {29: "scan"}, replace(SMALL, vertices=60))[0]
    list(watched.record(watched.network.feed_and_advance(events)))
    checkpoint = Checkpoint(shard.changes().put)
    lines = [line for name in checkpoint.open() for line in arrays(checkpoint.plain(name), name.split("/")[0])]
    lines += [line for name, kind in DOCUMENTS.items() for line in fields(inspect.type_info(kind), name)]
    return sorted(set(lines))


if __name__ == "__main__":
    print("\n".join(stored_shape()))
