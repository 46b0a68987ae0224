"""The receivers that --notify names. Their URLs hold secrets, so no error, log line or metric ever shows one."""

from importlib.util import find_spec

from edgetide.connectors.notify.delivery import Receiver
from edgetide.connectors.notify.webhook import Webhook
from edgetide.core.errors import UsageError

WEBHOOKS = ("http", "https")


def receiver_for(url: str, label: str) -> Receiver:
    """Return the receiver at a URL. Raises UsageError, which calls it by its `label`."""
    try:
        if scheme_of(url) in WEBHOOKS:
            return Webhook(url)
        if not find_spec("apprise"):
            raise UsageError("only http and https work without Apprise. In your clone, run: pip install '.[notify]'")
        from edgetide.connectors.notify.apprise_service import AppriseService  # an extra, and slow to import

        return AppriseService(url)
    except ValueError as error:
        why = str(error) if isinstance(error, UsageError) else "it is not a valid URL. Write http://HOST/PATH"
        raise UsageError(f"{label}: {why}") from None


def urls_in(text: str) -> list[str]:
    """Split a list of Apprise's URLs, which may have commas or spaces between them, so that each is tracked apart."""
    if scheme_of(text) in WEBHOOKS or not find_spec("apprise"):
        return [text]
    from apprise.utils.parse import parse_urls

    return parse_urls(text, store_unparseable=False) or [text]  # type: ignore[no-untyped-call]


def scheme_of(url: str) -> str:
    scheme, found, _ = url.partition("://")
    return scheme.lower() if found and scheme.isalnum() and len(scheme) <= 20 else "unknown"
