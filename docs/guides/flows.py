"""Write conn.log: twelve hours of a made-up office network in Zeek's format, with an intruder in the last three.

From 09:00, 10.0.1.17 calls an outside host every five minutes. At 10:00 it scans the office for port 445. At 11:00,
10.0.1.23 uploads 800 MB.
"""

import random
from datetime import UTC, datetime
from pathlib import Path

FIELDS = "ts", "id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p", "proto", "orig_bytes", "conn_state"
DESKS = [f"10.0.1.{number}" for number in range(10, 70)]
SERVERS = [("10.0.0.2", 53), ("10.0.0.3", 445), ("10.0.0.4", 993), *((f"10.0.0.{n}", 443) for n in range(5, 10))]
OUTSIDE = "203.0.113.9"
START, HOUR = datetime(2024, 3, 4, tzinfo=UTC).timestamp(), 3600
rng = random.Random(1)

# Each flow has its second, its client, its server and port, the bytes that the client sent, and Zeek's state. SF is a
# connection that ended normally, and REJ is one that was refused.
flows = [
    (rng.uniform(0, 12 * HOUR), rng.choice(DESKS), *rng.choice(SERVERS), int(rng.lognormvariate(7, 1)), state)
    for state in rng.choices(["SF", "REJ"], weights=[99, 1], k=50_000)
]
flows += [(second, "10.0.1.17", OUTSIDE, 443, 300, "SF") for second in range(9 * HOUR, 12 * HOUR, 300)]
flows += [(10 * HOUR + second, "10.0.1.17", desk, 445, 0, "REJ") for second, desk in enumerate(DESKS[20:])]
flows += [(11 * HOUR, "10.0.1.23", "198.51.100.4", 443, 800_000_000, "SF")]

rows = [("#fields", *FIELDS)]
for second, client, server, port, sent, state in sorted(flows):
    rows.append((f"{START + second:.3f}", client, rng.randint(32768, 60999), server, port, "tcp", sent, state))
Path("conn.log").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
