"""Sends a record as a message for a person, through one of Apprise's plugins."""

import logging
from collections.abc import Callable
from typing import Any

import apprise
from apprise.conversion import convert_between

from edgetide.connectors.notify.delivery import DeliveryError, Targets, key_of
from edgetide.connectors.notify.messages import Message, without_markup
from edgetide.connectors.notify.pagers import Pager
from edgetide.connectors.notify.replies import Replies, recorded_replies
from edgetide.core.errors import UsageError

# The plugins of the services that are known to read no mention or link into a text.
PLAIN_TEXT_PLUGINS = ("NotifyEmail", "NotifyPagerDuty", "NotifyJSON", "NotifyForm", "NotifyXML")
TITLE_MARKUP = 16  # the most characters that Apprise adds when it puts the title into the body


class AppriseService:
    is_program = False

    def __init__(self, url: str) -> None:
        for name in ("apprise", "urllib3", "requests"):  # their lines quote URLs
            logging.getLogger(name).propagate, logging.getLogger(name).handlers = False, [logging.NullHandler()]
        self._url, self._pager = url, Pager.of(_plugin(url), url)
        self.is_pager = self._pager is not None
        self.takes_resolutions = self._pager is None or self._pager.can_close
        self.warning = self._pager.warning if self._pager else None

    def send(self, record: dict[str, Any], targets: Targets | None = None) -> None:
        pager, targets = self._pager, targets or Targets()
        service, message = _plugin(pager.url_for(record) if pager else self._url), Message(record)
        title, body = self._title_and_body(message, service)
        _track_targets(service, targets)
        with recorded_replies() as replies:
            if pager and pager.closes_by_alias(record):
                is_sent = pager.close_by_alias(service, note=body)
            else:
                overflow = "split" if service.overflow_mode == "split" else "truncate"
                is_sent = service.notify(
                    body=body, title=title, notify_type=message.type, body_format="text", overflow=overflow
                )
        if replies.is_diverted:
            targets.taken.clear()
            raise DeliveryError("it answered with a redirect. Use the URL that it redirects to", is_outage=True)
        if not is_sent:
            raise _failure(replies, targets)
        if pager and not replies.connections and not targets.skipped:
            raise DeliveryError("Apprise made no request for it. Take action out of the URL", is_outage=True)

    def _title_and_body(self, message: Message, service: Any) -> tuple[str, str]:
        """Return the title, and the fullest body that fits the service's limit once it is in the service's format."""
        escape = str if type(service).__name__ in PLAIN_TEXT_PLUGINS else without_markup
        title = message.headline(service.title_maxlen, escape) if self._pager else escape(message.title)
        shares_the_limit = title and (service.title_maxlen <= 0 or service.overflow_amalgamate_title)
        room = service.body_maxlen - (len(title) + TITLE_MARKUP if shares_the_limit else 0)
        bodies, form = message.bodies(escape), service.resolve_format("text")
        if service.overflow_mode == "split":
            return title, bodies[0]
        convert: Callable[[str, Any, str], str] = convert_between
        return title, next((each for each in bodies if len(convert("text", form, each)) <= room), bodies[-1])


def _plugin(url: str) -> Any:
    asset = apprise.AppriseAsset(app_id="Edgetide", app_desc="Edgetide", async_mode=False)
    service: Any = apprise.Apprise.instantiate(url, asset=asset)
    if service is None:
        raise UsageError("Apprise does not know this URL. Check it against that service's page in Apprise's manual")
    if type(service).__name__ == "NotifyEmail":
        # One refused copy would fail the whole mail, and so repeat it for the others. Each address gets its own.
        copies = (service.cc | service.bcc) - {address for _, address in service.targets}
        service.targets, service.cc, service.bcc = (
            [*service.targets, *((False, c) for c in sorted(copies))],
            set(),
            set(),
        )
    return service


def _track_targets(service: Any, targets: Targets) -> None:
    """Let `targets` decide which targets the plugin skips, and record in it which of them accept the message."""

    def name_of(key: object) -> str | None:
        is_target = type(key) is not object  # Apprise marks the whole message with a bare object
        return key_of(repr(key)) if is_target else None

    def is_delivered(key: object, per_message: bool = False) -> bool:
        return (name := name_of(key)) is not None and not targets.choose(name)

    def mark_delivered(key: object, per_message: bool = False) -> None:
        targets.taken.update(filter(None, [name_of(key)]))

    service.is_delivered, service.mark_delivered = is_delivered, mark_delivered


def _failure(replies: Replies, targets: Targets) -> DeliveryError:
    """Return the error for a message that a plugin could not send.

    A service that does not speak HTTP, such as a mail server, counts as up only if the plugin got as far as a target.
    """
    if errors := [DeliveryError.of_status(status) for status in replies.statuses if status >= 400]:
        return max(errors, key=lambda each: each.is_outage)
    if replies.has_unanswered or not (replies.statuses or targets.failed):
        return DeliveryError("the service could not be reached", is_outage=True)
    return DeliveryError("the service did not accept it")
