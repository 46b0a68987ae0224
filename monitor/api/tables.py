"""Turns records into Arrow tables, whose columns and types do not depend on which records there are."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import msgspec
import pyarrow as pa
from msgspec import inspect

from edgetide.core.errors import UsageError
from edgetide.monitor.offline.analysis import Analysis
from edgetide.monitor.records import Alert, CommunityTest, FlaggedVertex, Record, VertexFinding

SCALARS = {inspect.BoolType: pa.bool_(), inspect.IntType: pa.int64(), inspect.FloatType: pa.float64()}
OF_THE_ALERT = ("incident", "status", "window_start")  # the fields that each of an alert's vertices repeats


def record_table(records: Sequence[Record], kind: type[Record], zone: str) -> pa.Table:
    """Return a column for each field of the records, after `time`, which is the window's start as a timestamp."""
    only_live = {each.name for each in msgspec.structs.fields(kind) if each.default is msgspec.UNSET}
    fields = [each for each in _arrow_type(inspect.type_info(kind)) if each.name not in only_live]
    return _table(msgspec.to_builtins(list(records)), fields, zone)


def vertex_table(alerts: Sequence[Alert], zone: str) -> pa.Table:
    """Return a row for each vertex of each alert. The strongest vertex of an alert has the `rank` 1."""
    rows = [
        {"alert": alert.id, "rank": rank, **{name: getattr(alert, name) for name in OF_THE_ALERT}, **vertex.to_dict()}
        for alert in alerts
        for rank, vertex in enumerate(alert.vertices, 1)
    ]
    shared = [pa.field(name, pa.string()) for name in ("alert", *OF_THE_ALERT)]
    return _table(rows, [*_arrow_type(inspect.type_info(VertexFinding)), pa.field("rank", pa.int64()), *shared], zone)


def analysis_table(result: Analysis, name: str, zone: str | None) -> pa.Table:
    """Return a row for each target and channel, each flagged vertex and channel, or each community test."""
    start, number = pa.field("window_start", pa.string()), pa.float64()
    if name == "targets":
        rows = [
            {"window_start": each.window_start, "burn_in_windows": each.burn_in_windows, "channel": channel}
            | {"statistic": each.statistic[channel], "p_value": p_value}
            for each in result.targets
            for channel, p_value in each.p_value.items()
        ]
        types = {"channel": pa.string(), "statistic": number, "p_value": number, "burn_in_windows": pa.int64()}
        return _table(rows, [start, *pa.schema(types)], zone)
    if (kind := {"vertices": FlaggedVertex, "communities": CommunityTest}.get(name)) is None:
        raise UsageError(f"there is no table {name!r}. Pass 'targets', 'vertices' or 'communities'")
    rows = [
        {"window_start": each.window_start, **row.to_dict()} for each in result.targets for row in getattr(each, name)
    ]
    return _table(rows, [start, *_arrow_type(inspect.type_info(kind))], zone)


def _table(rows: list[dict[str, Any]], fields: list[pa.Field], zone: str | None) -> pa.Table:
    """Without a zone the windows are matrices, which have no time."""
    if zone is None:
        return pa.Table.from_pylist(rows, pa.schema(fields))
    starts = pa.array([datetime.fromisoformat(row["window_start"]) for row in rows], pa.timestamp("us", zone))
    return pa.Table.from_pylist(rows, pa.schema(fields)).add_column(0, "time", starts)


def _arrow_type(kind: inspect.Type) -> pa.DataType:
    if isinstance(kind, inspect.UnionType):
        return _arrow_type(next(each for each in kind.types if not isinstance(each, inspect.NoneType)))
    if isinstance(kind, inspect.StructType):
        return pa.struct((field.name, _arrow_type(field.type)) for field in kind.fields)
    if isinstance(kind, inspect.ListType):
        return pa.list_(_arrow_type(kind.item_type))
    if isinstance(kind, inspect.DictType) and isinstance(kind.key_type, inspect.LiteralType):
        return pa.struct((key, _arrow_type(kind.value_type)) for key in kind.key_type.values)
    if isinstance(kind, inspect.DictType):
        return pa.map_(pa.string(), _arrow_type(kind.value_type))
    return SCALARS.get(type(kind), pa.string())
