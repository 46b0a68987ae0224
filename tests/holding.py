"""A monitor in this process, which has judged some events and answers requests."""

import contextlib
import threading
import time
from types import SimpleNamespace

from edgetide.core.graph.events import Events
from edgetide.monitor.service.contracts import Closed
from edgetide.monitor.service.group import Group
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.service.web import server
from edgetide.monitor.service.worker import Worker
from edgetide.monitor.state.shard import Shard


def holding(networks, **settings):
    """A service whose worker has judged some events of each network, and is turned by nobody."""
    service = Service(RunSettings.of(listen="127.0.0.1:0", warmup=20, **settings))
    held = HeldShard(Shard(service.settings.detection, {}, {}), service.settings, {}, time.monotonic)
    closed = [
        Closed(
            held, monitored := held.shard.watch(name), monitored.network.replay([Events.join(parts).in_time_order()])
        )
        for name, parts in networks.items()
    ]
    source = SimpleNamespace(read=lambda: closed, is_caught_up=False)
    store = SimpleNamespace(stage=lambda *_: None, commit=lambda _: None)
    service.holdings.take([held], Group())
    Worker(source, store, service).turn()
    service.health.report("ready")
    return service


@contextlib.contextmanager
def answering(service):
    """Serve it, with a thread in the place of its main loop."""

    def loop():
        while not service.stop.wait(0.01):
            service.calls.run()
            service.calls.saved()

    threading.Thread(target=loop, daemon=True).start()
    with server.serving(service):
        service.url = service.site.url
        yield service
    service.stop.set()
