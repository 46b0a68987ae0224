"""One simulated network, written as the flow logs that the version of format 1 read differently."""

import json
from datetime import UTC, datetime

import numpy as np

from tests.streams import rows_of


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def address(vertex):
    return f"10.0.0.{vertex[1:]}"


def hubble(time, src, dst, rng, is_old):
    def flow(one, other, is_reply):
        ends = [{"namespace": "n", "pod_name": f"{name}-6c8d9f7b54-k2x7{'bc'[int(time) % 2]}"} for name in (one, other)]
        if is_old:
            return {"ts": time, "src": ends[0]["pod_name"], "dst": ends[1]["pod_name"]}
        return {"time": iso(time), "node_name": "a", "source": ends[0], "destination": ends[1], "is_reply": is_reply}

    return [flow(src, dst, False), flow(dst, src, True)]


def vpc(time, src, dst, rng, is_old):
    rows = [(address(src), address(dst), 50000, 443), (address(dst), address(src), 443, 50000)]
    names = ("src", "dst") if is_old else ("srcaddr", "dstaddr", "srcport", "dstport")
    return [{"ts" if is_old else "start": time, **dict(zip(names, row, strict=False))} for row in rows]


def goflow2(time, src, dst, rng, is_old):
    flow = {"time_received_ns": int(time * 1e9), "src_addr": address(src), "dst_addr": address(dst)}
    rate = {} if is_old else {"sampling_rate": 2000 if int(min(src, dst)[1:]) % 3 else 10}
    return [flow | {"bytes": int(rng.integers(500, 1500))} | rate]


def suricata(time, src, dst, rng, is_old, timeout=600):
    flow = {"timestamp": iso(time), "flow_id": 1, "event_type": "flow", "src_ip": address(src), "dest_ip": address(dst)}
    return [flow | ({} if is_old else {"flow": {"start": iso(time - rng.uniform(0.5, 1.5) * timeout)}})]


def written(log, events, is_old=False):
    """The lines of a log. With `is_old`, lines that give today what that version made of that log."""
    rng = np.random.default_rng(len(events))
    return "".join(json.dumps(each) + "\n" for row in rows_of(events) for each in log(*row, rng, is_old)).encode()
