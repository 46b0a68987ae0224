"""Writes the reference pages and JSON Schemas from the code. `make docs` runs it, and a test keeps them current."""

import json
from pathlib import Path

import msgspec

from edgetide.connectors.options import flag_of
from edgetide.connectors.prometheus import METRICS
from edgetide.monitor import Alert, Analysis, WindowRecord
from edgetide.monitor.commands.configuration import is_secret, sections
from edgetide.monitor.commands.main import COMMANDS

SETTINGS = """# Settings

A flag beats an environment variable, which beats the TOML file that `--config` or `EDGETIDE_CONFIG` names. The flag
`--false-alarms` is the variable `EDGETIDE_FALSE_ALARMS` and the key `false-alarms` (or `false_alarms`).

- A setting that may be repeated is a list in TOML, and has `;` between its values in a variable.
- Relative paths start from the working directory.
- Passwords have no flag or key. Use the variable, or the `-file` setting.
- One file can serve every command: each takes the keys that it knows. A key that no command knows is an error.
- Exit status is 0 when the job ran, with or without alerts; 2 for bad settings, input or state; and 1 otherwise.
"""
METRICS_PAGE = """# Metrics and routes

## Routes

`edgetide run` serves these at `--listen`, over plain HTTP. Put a reverse proxy in front for TLS.

| Route | Gives | Password |
|---|---|---|
| `/metrics` | The metrics below | no |
| `/healthz` | 200, or 503 when the loop has not turned for `--stuck-after` | no |
| `/readyz` | `status`, `warmup` and `lag`. 200 for `ready`, `warming_up` and `standby`; 503 for `starting`, \
`catching_up` and `broker_lost` | no |
| `/runbook` | The [runbook](runbook.md) | no |
| `/`, `/incidents/ID` | The page | if set |
| `/api/v1/status` | The phase, and each network's last window record | if set |
| `/api/v1/windows` | The last 10,000 windows, as columns | if set |
| `/api/v1/incidents`, `/api/v1/incidents/ID` | The last 200 incidents: the `firing`, `latest` and `resolved` alerts, \
the count of `windows`, the drawn `edges` and each vertex's `recent` counts | if set |

With `--keyed`, add `?network=NAME`. A worker knows only the networks that it holds. The password works as a bearer
token, or in basic authentication with any user name. `/metrics` names vertices unless `--hide-ids` is set.

## Metrics

Counters start at 0 with the process, and count again what is read again after a rebalance. An incident shows as open
for at least `--hold`, so that one which ends between two scrapes still pages. A network shows its 20 latest incidents,
each with up to 5 vertices. The usual `process_*` metrics are there too.

| Metric | Labels | Meaning |
|---|---|---|
| `edgetide_window_duration_seconds` | | A histogram of the time taken to judge one window. |
"""


def settings_page():
    found, commands = {}, {}
    for command, module in COMMANDS.items():
        for title, fields in sections(module.Flags):
            found[title] = fields
            commands.setdefault(title, []).append(f"`{command}`")
    lines = [SETTINGS]
    for title, fields in found.items():
        lines += [
            f"## {title}\n\nFor {', '.join(commands[title])}.\n",
            "| Setting | Default | Meaning |\n|---|---|---|",
        ]
        for name, field in fields.items():
            shown = f"EDGETIDE_{name.upper()}" if is_secret(field) else flag_of(name)
            default = "needed" if field.is_required() else "" if field.default in (None, []) else f"`{field.default}`"
            repeats = " May be repeated." * str(field.annotation).startswith("list")
            lines.append(f"| `{shown}` | {default.replace('`False`', 'off')} | {field.description}{repeats} |")
        lines.append("")
    return "\n".join(lines)


def pages():
    rows = (f"| `edgetide_{name}` | {', '.join(labels)} | {text} |\n" for name, (labels, text) in METRICS.items())
    found = {"settings.md": settings_page(), "metrics.md": METRICS_PAGE + "".join(rows)}
    for name, kind in {"alert": Alert, "window": WindowRecord, "analysis": Analysis}.items():
        found[f"schemas/{name}.json"] = json.dumps(msgspec.json.schema(kind), indent=1) + "\n"
    return found


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).parent.joinpath(name).write_text(text)
