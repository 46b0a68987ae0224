"""Send a test message to each receiver, or show where the incident of a vertex would go."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pydantic import Field

from edgetide.connectors.notify.delivery import DeliveryError
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.core.errors import UsageError
from edgetide.monitor.configuration import FLAG_ONLY, Configuration, fields_of
from edgetide.monitor.history.notices import Notice, rank
from edgetide.monitor.history.timeline import iso
from edgetide.monitor.rules.rule import RuleSettings
from edgetide.monitor.rules.ruling import Effect, Rulebook
from edgetide.monitor.service.output_settings import OutputSettings
from edgetide.monitor.service.paging.courier import Courier
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.settings import NotifySettings, WebSettings
from edgetide.monitor.settings import Settings
from edgetide.monitor.telling.symptoms import Symptom

INPUTS = ""
EXAMPLE = "edgetide notify --config edgetide.toml --vertex team3/api"
COMMON = ("notify", "notify_file", "public_url", "vertex")


class RouteSettings(Options):
    """Routes"""

    vertex: str | None = Field(
        default=None,
        min_length=1,
        description="Send nothing, and show what the rules would do with an incident of this vertex.",
        json_schema_extra=FLAG_ONLY,
    )


@dataclass(frozen=True, kw_only=True)
class Flags(Configuration):
    omitted = (
        *("page_password", "page_password_file", "hide_ids", "hold", "stuck_after", "alerts", "windows", "digest"),
        *(fields_of(Settings).keys() - {"groups", "encoding", "link"}),
    )
    paging: NotifySettings
    web: WebSettings
    route: RouteSettings
    ruling: RuleSettings
    detection: Settings
    output: OutputSettings

    def __post_init__(self) -> None:
        self.ruling.check(self.detection)


def main(_: Sequence[str], flags: Flags) -> int:
    """Try each receiver once, whatever its severity. The exit status is 1 if any fails."""
    couriers, failed = Notifier(flags.paging, lambda: flags.web.page_url, flags.ruling.rules).couriers, False
    if flags.route.vertex:
        _show_routes(flags.route.vertex, Rulebook(flags.ruling.rules, flags.output.network, flags.detection), couriers)
        return 0
    if not couriers:
        raise UsageError("--notify is needed, or a rule that has receivers")
    notice = Notice.about(
        "test", "info", "This is a test from Edgetide. Nothing is wrong", "minor", time=iso(time.time())
    )
    for courier in couriers:
        if courier.receiver.warning:
            say(f"{courier.label}: warning: {courier.receiver.warning}")
        try:
            courier.receiver.send(notice.record | {"url": f"{flags.web.page_url}/"})
        except DeliveryError as error:
            failed = True
            say(f"{courier.label}: FAILED, as {error}")
        else:
            say(f"{courier.label}: sent")
    return int(failed)


def _show_routes(vertex: str, book: Rulebook, couriers: list[Courier]) -> None:
    """Show the usual route, and then one for each rule that asks for some measures or types as well."""
    plain = Symptom(vertices=(vertex,))
    _show(f"An incident of {vertex}", book.effect_on(plain), couriers)
    for rule in (each for each in book.rules if each.measures or each.types):
        symptom = replace(plain, measure=next(iter(rule.measures), None), type=next(iter(rule.types), None))
        if rule in (effect := book.effect_on(symptom)).matched:
            conditions = {"measure": rule.measures, "type": rule.types}
            said = (f"its {name} is {' or '.join(values)}" for name, values in conditions.items() if values)
            _show(f"If {' and '.join(said)}", effect, couriers)


def _show(title: str, effect: Effect, couriers: list[Courier]) -> None:
    receivers = [
        each.label + ("" if least == "minor" else f" (from {least} on)")
        for each in couriers
        if (least := min(filter(None, map(each.least.get, effect.routes)), key=rank, default=None))
    ]
    holds = [f"during {period}, by {rule.name}" for rule in effect.matched for period in rule.maintenance]
    for key, rule in effect.holds.items():
        when = "always" if key == "page" else f"under a {key.removeprefix('min_')} of {getattr(rule, key):g}"
        holds.append(f"{when}, by {rule.name}")
    lines = {
        "Rules": ", ".join(rule.name for rule in effect.matched) or "none",
        "Labels": ", ".join(f"{name}={value}" for name, value in effect.labels.items()),
        "Severity": effect.severity and f"at least {effect.severity}",
        "Goes to": f"{', '.join(receivers)}, of {effect.notifier.name if effect.notifier else '--notify'}"
        if receivers
        else "no receiver, and only to the records and the metrics",
        "Held": "; ".join(holds),
    }
    say(f"{title}:")
    for name, text in lines.items():
        if text:
            say(f"  {f'{name}:':<10}{text}")
