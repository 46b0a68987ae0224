"""What zeek-cut makes of conn.log: no header, and with -d or -u a date in place of the seconds.

If it was told to pick other columns, the values show which they are, as in any file without a header.
"""

from dataclasses import replace

from edgetide.connectors.events.formats.zeek import ZEEK

ZEEK_CUT = replace(
    ZEEK,
    name="zeek-cut",
    title="zeek-cut output",
    row=r"\d[\dTZ:. /+-]+[\s,;]C\w+[\s,;][\da-f.:]+[\s,;]\d+[\s,;][\da-f.:]+[\s,;]\d+\b",
)
