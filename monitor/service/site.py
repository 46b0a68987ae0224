"""Where a worker's page is, and who may use it."""

import ipaddress
import socket

from edgetide.connectors.options import read_secret
from edgetide.monitor.service.settings import WebSettings


def password_of(settings: WebSettings) -> str | None:
    """Raises UsageError if the password's file cannot be read."""
    return read_secret(settings.page_password, settings.page_password_file, "page-password-file")


class Site:
    def __init__(self, settings: WebSettings) -> None:
        self.configure(settings, password_of(settings))
        self.bound = ("127.0.0.1", 0)  # the address and the port that the server listens on
        self._own_url = settings.page_url

    @property
    def url(self) -> str:
        return self.settings.page_url if self.settings.public_url else self._own_url

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach the server.

        A client's own address would not tell, since a sidecar or a forwarded port makes every client look local.
        """
        return ipaddress.ip_address(self.bound[0]).is_loopback

    def configure(self, settings: WebSettings, password: str | None) -> None:
        self.settings, self.password = settings, password

    def listens_on(self, address: str, port: int) -> None:
        """Record the address that the server is bound to. If that is every interface, links use the machine's name."""
        host = self.settings.listen.rpartition(":")[0]
        self.bound = address, port
        self._own_url = f"http://{socket.gethostname() if host in ('', '0.0.0.0', '[::]') else host}:{port}"
