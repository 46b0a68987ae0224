"""Writes the reference pages and JSON Schemas from the code. `make docs` runs it, and a test keeps them current."""

import json
import tomllib
from pathlib import Path

import msgspec

from edgetide.connectors.options import flag_of
from edgetide.monitor import Alert, Analysis, WindowRecord
from edgetide.monitor.commands.help import describe, sections
from edgetide.monitor.commands.loading import is_secret
from edgetide.monitor.commands.main import COMMANDS, module_of
from edgetide.monitor.configuration import KEY_ONLY
from edgetide.monitor.records import Record
from edgetide.monitor.service.telemetry.metrics import METRICS

SCHEMAS = {"alert": Alert, "window": WindowRecord, "analysis": Analysis}
FIELDS = tomllib.loads(Path(__file__).with_name("fields.toml").read_text())
SETTINGS = """# Settings

A setting is taken from the first of these that gives it: a flag (`--false-alarms`), a variable
(`EDGETIDE_FALSE_ALARMS`), a key (`false-alarms` or `false_alarms`) in the TOML file that `--config` or
`EDGETIDE_CONFIG` names, and a default variable (`EDGETIDE_DEFAULT_FALSE_ALARMS`).

- For several values, repeat the flag, write a TOML list, or separate them with `;` in the variable.
- A relative path starts from the working directory. One in the TOML file is also tried from that file's folder.
- Give a password in its variable or its `-file` setting. It cannot be a flag or a key.
- `--help` shows the flags that most people need, and `--help-all` shows every flag that a command takes.
- All commands can share one TOML file. A key that belongs to no command is an error.

A command exits with status 0 when it ran to the end, whether or not it raised alerts. It exits with 2 when the
settings, the input or the stored state cannot be used, or [a file is in the way](records.md#existing-files). It exits
with 1 on any other failure, such as a notification that was lost.
"""
METRICS_PAGE = """# Metrics and routes

## Routes

`edgetide run` serves these routes at `--listen`, over plain HTTP. For TLS, put a reverse proxy in front of it.

| Route | Gives | Password |
|---|---|---|
| `/metrics` | The metrics below | for ids |
| `/healthz` | 200, or 503 when the main loop has stalled for `--stuck-after` | no |
| `/readyz` | `status`, `warmup` and `lag`. 200 for `ready`, `warming_up` and `standby`; 503 for `starting`, \
`catching_up` and `broker_lost` | no |
| `/runbook` | The [runbook](runbook.md) | no |
| `/`, `/incidents/ID`, `/vertices`, `/vertices/ID` | The [pages](on-call.md#looking-into-it) | yes |
| `/partners`, `/explain`, `/digest`, `/groups` | Pages that [ask about the past](on-call.md#asking-about-the-past), \
with the parameters of the routes below. They need `--archive` | yes |
| `/api/v1/status` | The worker's phase, and each network's last window record | yes |
| `/api/v1/networks` | Each network's `condition` and its worst open incident, worst first | yes |
| `/api/v1/windows` | The last 10,000 windows, as columns. `?after=START` keeps the later ones | yes |
| `/api/v1/incidents`, `/api/v1/incidents/ID` | The last 200 incidents: the `firing`, `strongest`, `latest` and \
`resolved` alerts, the count of `windows`, the strongest window's drawn `edges` and its edges `between_groups`, \
its `labels` and what it is `held_by`, \
and whether it is `muted`, `historical`, `acknowledged`, `expected` or a \
`false_alarm`. `?label=team=three` keeps those with one label | yes |
| `/api/v1/incidents/ID/evidence.csv` | An incident's heaviest edges, which its JSON has as `evidence` | yes |
| `/api/v1/unusual` | The last window's most unusual vertices and pairs, each with its `measure`, whether or not they \
paged | yes |
| `/api/v1/vertices` | Up to 50 vertices whose id or name holds the text of `?q=` | yes |
| `/api/v1/vertices/ID` | Any known vertex: its `incidents`, and in each of its `sides` \
(two with `--directed`) its `community`, its `partners`, and for the `windows` that begin at `start` what was \
`seen` and `expected`. `is_partial` says that some partners may not be listed. With `?at=`, it gives what \
`/api/v1/explain` does | yes |
| `/api/v1/partners`, `/api/v1/partners.csv` | Everyone that `?vertex=` met in the last two days or \
[another range](on-call.md#asking-about-the-past). `event_length` is the time that one event stands for | yes |
| `/api/v1/explain` | Why `?vertex=` did or did not page in the window that holds `at`, or in the last | yes |
| `/api/v1/digest` | What deserves a look in the last day or another range | yes |
| `/api/v1/groups` | The head counts and contacts of each window and pair of groups in the last day or another range, \
beside those of a week earlier, as columns. `?group=` keeps the rows of one | yes |
| `/api/v1/mutes`, `/api/v1/maintenance`, `/api/v1/notes` | Those in force, and the last 1,000 notes. \
[Writing](on-call.md#acting) needs a password | yes |

With `--keyed`, each message key is a separate network, and `?network=NAME` chooses one. Any worker answers
[for all](going-live.md#more-workers), except on `/metrics`, `/healthz` and `/readyz`.

A request may have 32 KiB of headers and 16 KiB of body. A connection that is silent for 20 seconds is closed.
An error is a JSON object with `error`. Beyond 32 requests at once the answer is 503, so that probes and scrapes never
wait. On loopback without a password, a `Host` other than an address, `localhost` or that of `--public-url` gets 403.

Send the password as a bearer token, or through basic authentication with any user name. Without it, `/metrics` has no
series with a `vertex` label, and a fixed text as each `summary`. A monitor that has no password
[serves ids only on loopback](going-live.md#who-sees-vertex-ids), and elsewhere answers 403 where one is needed.

## Metrics

Counters start at 0 when the process starts. Messages that are read again after a Kafka rebalance are counted again.

An incident is reported as open for at least `--hold`, so that Prometheus sees it even if it starts and ends between two
scrapes. The metrics cover up to 200 incidents of each network that are paging, the latest others while there are fewer
than 20 in all, and up to 5 vertices of each. The standard `process_*` metrics are exported too.
[A wall of dashboards](grafana.md) explains the scores.

| Metric | Labels | Meaning |
|---|---|---|
| `edgetide_window_duration_seconds` | | A histogram of the time taken to judge one window. |
| `edgetide_event_lateness_seconds` | | A histogram of how far events were behind their partition's clock. |
"""


def settings_page():
    """Return docs/settings.md, with a table for each section of settings and the commands that take them."""
    found, commands = {}, {}
    for name in COMMANDS:
        for title, fields in sections(module_of(name).Flags).items():
            found[title] = found.get(title, {}) | fields
            commands.setdefault(title, []).append(f"`{name}`")
    lines = [SETTINGS]
    for title, fields in found.items():
        lines += [
            f"## {title}\n\nFor {', '.join(commands[title])}.\n",
            "| Setting | Default | Meaning |\n|---|---|---|",
        ]
        for name, field in fields.items():
            shown = f"EDGETIDE_{name.upper()}" if is_secret(field) else flag_of(name)
            shown = f"[[{name}]]" if field.json_schema_extra == KEY_ONLY else shown
            default = "required" if field.is_required() else "" if field.default in (None, []) else f"`{field.default}`"
            lines.append(f"| `{shown}` | {default.replace('`False`', 'off')} | {describe(field, quote='`')} |")
        lines.append("")
    return "\n".join(lines)


def schema_of(kind):
    """Return a record's JSON Schema. A field has the description in fields.toml under its class or a base of that."""
    schema, classes = msgspec.json.schema(kind), {each.__name__: each for each in _subclasses(Record)}
    for name, definition in schema["$defs"].items():
        tables = [FIELDS.get(each.__name__, {}) for each in classes[name].__mro__]
        for field, entry in definition["properties"].items():
            if text := next((table[field] for table in tables if field in table), None):
                entry["description"] = text
    return schema


def _subclasses(kind):
    return [each for child in kind.__subclasses__() for each in (child, *_subclasses(child))]


def pages():
    """Return the text of every generated file, by its path under docs/."""
    rows = (f"| `edgetide_{name}` | {', '.join(labels)} | {text} |\n" for name, (labels, text) in METRICS.items())
    found = {"settings.md": settings_page(), "metrics.md": METRICS_PAGE + "".join(rows)}
    for name, kind in SCHEMAS.items():
        found[f"schemas/{name}.json"] = json.dumps(schema_of(kind), indent=1) + "\n"
    return found


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).parent.joinpath(name).write_text(text)
