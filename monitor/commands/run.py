"""Watch a live stream from Kafka, or from standard input with -."""

import contextlib
import gc
import signal
import threading
from collections.abc import Iterator, Sequence

from edgetide.core.errors import UsageError
from edgetide.monitor.network import Network
from edgetide.monitor.service import logs, web
from edgetide.monitor.service.kafka_loop import KafkaLoop
from edgetide.monitor.service.pipe_loop import PipeLoop
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.service.status import WorkerStatus

INPUTS = "*"
Flags = RunSettings


def main(inputs: Sequence[str], flags: RunSettings) -> int:
    _check(inputs, flags)
    logs.configure()
    gc.set_threshold(200_000)  # the client makes objects for each message, and collecting among them finds nothing
    with contextlib.ExitStack() as stack:
        board, stop = WorkerStatus(flags), stop_signal()
        loop = PipeLoop(flags, board, stop, stack) if inputs else KafkaLoop(flags, board, stop)
        stack.enter_context(serving(board))
        return loop.run()


def stop_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


@contextlib.contextmanager
def serving(board: WorkerStatus) -> Iterator[None]:
    server = web.serve(board)
    logs.log("started", url=board.url)
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
    logs.log("stopped")


def _check(inputs: Sequence[str], flags: RunSettings) -> None:
    if list(inputs) not in ([], ["-"]):
        raise UsageError("run reads Kafka (--brokers) or standard input (-). For files, use edgetide replay")
    if not inputs and not flags.brokers:
        raise UsageError("--brokers is needed; or pass - to read standard input")
    misplaced = ["keyed"] if inputs else ["state", "alerts", "windows"]
    for name in (name for name in misplaced if getattr(flags, name)):
        raise UsageError(
            f"--{name} does not apply to {'standard input' if inputs else 'Kafka, where topics hold it all'}"
        )
    topics = [flags.topic, flags.alerts_topic, flags.state_topic_name, flags.windows_topic, flags.dead_letter_topic]
    if len(set(filter(None, topics))) < len(list(filter(None, topics))):
        raise UsageError("--topic, --alerts-topic and the other topics must all differ")
    Network(flags)  # reads the files of names and groups, so that a fault in them shows now
