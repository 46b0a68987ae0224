"""Send a test message to each receiver of --notify."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from edgetide.connectors.notify.delivery import DeliveryError
from edgetide.connectors.output import say
from edgetide.core.errors import UsageError
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.history.notices import Notice
from edgetide.monitor.history.timeline import iso
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.settings import NotifySettings, WebSettings

INPUTS = ""
EXAMPLE = "edgetide notify --config edgetide.toml"
COMMON = ("notify", "notify_file", "public_url")


@dataclass(frozen=True, kw_only=True)
class Flags(Configuration):
    omitted = ("notify_severity", "page_password", "page_password_file", "hide_ids", "hold", "stuck_after")
    paging: NotifySettings
    web: WebSettings


def main(_: Sequence[str], flags: Flags) -> int:
    """Try each receiver once, whatever its severity. The exit status is 1 if any fails."""
    couriers, failed = Notifier(flags.paging, lambda: flags.web.page_url).couriers, False
    if not couriers:
        raise UsageError("--notify is needed")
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
