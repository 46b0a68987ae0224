"""Watch a live stream from Kafka, Prometheus or a folder of logs, or from standard input with -."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from edgetide.connectors.files.listing import Listing
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.monitor.network import Network
from edgetide.monitor.service import logs
from edgetide.monitor.service.contracts import Source, Store
from edgetide.monitor.service.kafka.source import KafkaSource
from edgetide.monitor.service.kafka.store import KafkaStore
from edgetide.monitor.service.local_store import LocalStore
from edgetide.monitor.service.paging.watchdog import ticking
from edgetide.monitor.service.reloading import reload_if_asked
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.service.sources.folder import FolderSource
from edgetide.monitor.service.sources.pipe import PipeSource
from edgetide.monitor.service.sources.prometheus import PrometheusSource
from edgetide.monitor.service.web import server
from edgetide.monitor.service.worker import Worker

INPUTS = "[FOLDER | -]"
EXAMPLE = "edgetide run --brokers localhost:9092 --topic events"
COMMON = (
    "brokers",
    "prometheus",
    "topic",
    "alerts_topic",
    "window",
    "directed",
    "season",
    "timezone",
    "false_alarms",
    "notify",
    "listen",
    "state",
)
Flags = RunSettings


def main(
    inputs: Sequence[str], flags: RunSettings, load_again: Callable[[], RunSettings], has_hung_up: Callable[[], bool]
) -> int:
    """Start the HTTP server, and run the worker until its source ends or it is told to stop."""
    logs.configure()
    _check(inputs, flags)
    with contextlib.ExitStack() as stack:
        service = Service(flags, stop_signal())
        stack.callback(service.notifier.stop)
        source, store = _source_and_store(inputs, service, stack)
        stack.enter_context(serving(service))
        stack.enter_context(ticking(partial(service.health.check, flags.web.stuck_seconds)))
        return Worker(source, store, service, partial(reload_if_asked, service, has_hung_up, load_again)).run()


def _source_and_store(inputs: Sequence[str], service: Service, stack: contextlib.ExitStack) -> tuple[Source, Store]:
    if not (inputs or service.settings.source.prometheus):
        return KafkaSource(topics := KafkaStore(service), service), topics
    store = LocalStore(service, stack)
    if inputs and inputs[0] != "-":
        return FolderSource(inputs[0], store.held, service), store
    if inputs:
        return PipeSource(sys.stdin.fileno(), store.held, service), store
    return PrometheusSource(store.held, service), store


def stop_signal() -> threading.Event:
    """Return an event that SIGTERM and SIGINT set, so that a loop can save its state before it exits."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


@contextlib.contextmanager
def serving(service: Service) -> Iterator[None]:
    """Run the HTTP server for the duration of the `with` block, and log the start and a clean stop."""
    with server.serving(service):
        logs.log("started", url=service.site.url)
        yield
    logs.log("stopped")


def _check(inputs: Sequence[str], flags: RunSettings) -> None:
    """Refuse settings that contradict each other or do not apply to the chosen source, before anything starts."""
    options, kafka = flags.source, flags.kafka
    if len(inputs) > 1:
        raise UsageError("run follows one folder. Put a pattern in quotes. To read files once, use edgetide replay")
    local = None if not inputs else "standard input" if inputs[0] == "-" else "a folder"
    if local == "a folder":
        Listing(inputs[0])  # refuses what is no folder
    if not (inputs or kafka.brokers or options.prometheus):
        raise UsageError("--brokers is needed; or pass --prometheus, a folder of logs, or - to read standard input")
    options.check_source(has_other=bool(inputs or kafka.brokers), others=inputs[0] if inputs else "--brokers")
    if options.prometheus and not (options.query or flags.advice.auto):
        raise UsageError(
            "pass --preset or --query. To find which the server has, run: edgetide inspect --prometheus URL"
        )
    source = local or ("Prometheus" if options.prometheus else None)
    misplaced = ["keyed"] if source else ["alerts", "windows"]
    for name in (name for name in misplaced if flags.values()[name]):
        raise UsageError(f"--{name} does not apply to {source or 'Kafka, where topics hold it all'}")
    if source and (unused := [flag_of(name) for name in type(kafka).model_fields if flags.given.get(name)]):
        logs.complain("input_warning", message=f"the monitor reads {source}, so it does not use {', '.join(unused)}")
    topics = [kafka.topic, kafka.alerts_topic, kafka.state_topic_name, kafka.windows_topic, kafka.dead_letter_topic]
    if len(set(filter(None, topics))) < len(list(filter(None, topics))):
        raise UsageError("--topic, --alerts-topic and the other topics must all differ")
    Network(flags.detection)  # reads the files of names and groups, so that a fault in them shows now
