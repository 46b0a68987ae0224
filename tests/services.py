"""Real programs on loopback: workers, and topics on a real broker."""

import collections
import contextlib
import email.policy
import json
import os
import re
import shutil
import socketserver
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from deploy.broker.broker import free_port
from edgetide.connectors.text.writer import as_json_lines
from edgetide.monitor.commands.main import command_named
from tests.forking import Forked
from tests.streams import as_replayed

EDGETIDE = [sys.executable, "-m", "edgetide.monitor"]
QUICK = ["--save-every", "0.3s", "--idle", "3s"]
PASSWORD = "sesame"
WRITABLE = {"EDGETIDE_PAGE_PASSWORD": PASSWORD}
BEARER = {"Authorization": f"Bearer {PASSWORD}"}
UNATTENDED = set()  # monitors that nobody has waited for; if one fails, waiting for anything else is pointless
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def need(*tools):
    """In CI a missing tool is a failure."""
    if missing := [tool for tool in tools if shutil.which(tool) is None]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {' and '.join(missing)}")


def eventually(check, seconds=120):
    """The first true result of `check`, which is asked less often the longer it takes."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        for worker in UNATTENDED:
            assert worker.poll() not in (1, 2), worker.log
        time.sleep(pause)
        pause = min(1.3 * pause, 0.3)
    return result


def fetch(url, headers=None, body=None, method=None):
    """The status and the text; status 0 when nothing answers."""
    try:
        with DIRECT.open(urllib.request.Request(url, body, headers or {}, method=method), timeout=10) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return 0, ""


def api(worker, path, body=None, method=None):
    """The status and the JSON of a route, asked with PASSWORD."""
    sent = None if body is None else json.dumps(body).encode()
    status, text = fetch(f"{worker.url}/api/v1/{path}", BEARER, sent, method)
    return status, text and json.loads(text)


class Worker:
    """A process with its log. It has the methods of the `Popen` or `Forked` that it is given."""

    def __init__(self, process, log_path):
        self._process, self.log_path, self.url = process, log_path, None

    def __getattr__(self, name):
        return getattr(self._process, name)

    @property
    def log(self):
        return self.log_path.read_text()

    def logged(self, event):
        lines = [json.loads(line) for line in self.log.split("\n")[:-1]]
        return [line for line in lines if line["event"] == event]

    def metric(self, name, **labels):
        """The sum of the matching series."""
        assert self.poll() is None, self.log
        text = fetch(f"{self.url}/metrics", BEARER)[1]
        lines = [line for line in text.split("\n") if line.startswith(f"edgetide_{name}")]
        samples = [s for family in text_string_to_metric_families("\n".join(lines)) for s in family.samples]
        return sum(s.value for s in samples if s.name == f"edgetide_{name}" and labels.items() <= s.labels.items())

    def wait(self, timeout=None):
        UNATTENDED.discard(self)
        return self._process.wait(timeout)

    def communicate(self, *data, timeout=None):
        UNATTENDED.discard(self)
        return self._process.communicate(*data, timeout=timeout)

    def feed(self, events):
        """Write events to its standard input, and wait until it has read them."""
        before = eventually(lambda: fetch(f"{self.url}/readyz")[0] == 200) and self.metric("events_total")
        self.stdin.write(as_json_lines(events))
        self.stdin.flush()
        eventually(lambda: self.metric("events_total") == before + len(events))

    def stop(self):
        self.terminate()
        assert self.wait(60) == 0, self.log


class Processes:
    """Starts programs, and kills those that are left at the end. With `may_fork`, monitors start the quick way."""

    def __init__(self, folder, may_fork=False):
        self.folder, self._may_fork, self._started = folder, may_fork, []

    def start(self, *words, env=None, launch=subprocess.Popen, **options):
        path = self.folder / f"process-{len(self._started)}.log"
        with path.open("w") as log:
            options = {"stdout": log, "stderr": log, "stdin": subprocess.DEVNULL, **options}
            process = Worker(launch(list(map(str, words)), env=os.environ | (env or {}), **options), path)
        self._started.append(process)
        return process

    def monitor(self, *words, fresh=False, command=EDGETIDE, **options):
        """A `fresh` monitor has an interpreter of its own from start to end, and takes every option of `Popen`."""
        address = f"127.0.0.1:{free_port()}"
        if self._may_fork and not fresh:
            worker = self.start(*words, "--listen", address, launch=Forked, **options)
        else:
            worker = self.start(*command, *words, "--listen", address, **options)
        worker.url = f"http://{address}"
        UNATTENDED.add(worker)
        return worker

    def prometheus(self, worker, *more_flags, job=None, **more):
        """A real Prometheus that scrapes a worker twice a second. `job` and `more` add to its configuration."""
        need("prometheus")
        address, config = f"127.0.0.1:{free_port()}", self.folder / "prometheus.yml"
        scrape = {"job_name": "edgetide", "static_configs": [{"targets": [worker.url.removeprefix("http://")]}]}
        often = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config.write_text(json.dumps({"global": often, "scrape_configs": [(job or {}) | scrape], **more}))
        flags = f"--config.file={config}", f"--storage.tsdb.path={self.folder}/tsdb", f"--web.listen-address={address}"
        self.start("prometheus", *flags, f"--web.external-url=http://{address}", *more_flags)
        return Prometheus(f"http://{address}")

    def __enter__(self):
        return self

    def __exit__(self, failed, *_):
        for process in self._started:
            process.kill()
            process.wait()
            if failed or "PYTEST_CURRENT_TEST" in os.environ:  # pytest shows it only when the test has failed
                print(process.args, process.log[-3000:])


@contextlib.contextmanager
def json_service(answer):
    """The URL of a web service on loopback. `answer` takes a request, and returns a status, JSON and any headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, content, *headers = answer(self)
            self.send_response(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


class Webhook:
    """Keeps what is posted to it, except while it answers with another `status` than 200."""

    def __init__(self):
        self.status, self.received, self.requests, self.url = 200, [], [], None

    def __call__(self, request):
        self.requests.append(request)
        if (status := self.status) == 200:
            self.received.append(json.loads(request.body))
        return status, {}

    def told(self):
        return [(each["kind"], each["status"]) for each in self.received]


@contextlib.contextmanager
def mail_server(gone):
    """A mailto:// URL of an SMTP server on loopback, and the subjects by mailbox. It refuses those in `gone`."""
    boxes = collections.defaultdict(list)

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                self.wfile.write(self.answer(line.decode().lower()) + b"\r\n")

        def answer(self, line):
            if line.startswith("mail"):
                self.recipients = []
            elif line.startswith("rcpt"):
                if (name := re.search(r"(\w+)@", line)[1]) in gone:
                    return b"550 no such mailbox"
                self.recipients.append(name)
            elif line.startswith("data"):
                self.wfile.write(b"354 go on\r\n")
                mail = email.message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n")), policy=email.policy.SMTP)
                for name in self.recipients:
                    boxes[name].append(mail["Subject"])
            return b"250 ok"

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        port = server.server_address[1]
        yield f"mailto://127.0.0.1:{port}?smtp=127.0.0.1&mode=insecure&from=monitor@example.org", boxes
        server.shutdown()


class Prometheus:
    def __init__(self, url):
        self.url = url

    def values(self, query):
        status, text = fetch(f"{self.url}/api/v1/query?{urllib.parse.urlencode({'query': query})}")
        assert status in (0, 200, 503), text
        return [float(series["value"][1]) for series in json.loads(text)["data"]["result"]] if status == 200 else []


class Cluster:
    def __init__(self, broker):
        self.broker, self.config = broker, {"bootstrap_servers": broker.address}

    def topic(self, partitions=4, **more):
        return Topic(self, f"edges-{uuid.uuid4().hex[:8]}", partitions, **more)

    def create(self, name, partitions=1, replicas=1, config=None):
        wanted = {"num_partitions": partitions, "replication_factor": replicas, "configs": config or {}}
        with self.admin() as admin:
            admin.create_topics({name: wanted}, wait_for_metadata=True)

    def admin(self):
        return KafkaAdminClient(**self.config)

    def send(self, name, messages):
        """Each is a partition, a key and a value."""
        with KafkaProducer(**self.config, linger_ms=20, batch_size=2**19, metrics_enabled=False) as producer:
            for partition, key, value in messages:
                producer.send(name, value, key, partition=partition)

    def read(self, name):
        """Every committed message so far."""
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 50}
        with KafkaConsumer(**self.config, **options, allow_auto_create_topics=False) as consumer:
            partitions = [TopicPartition(name, number) for number in consumer.partitions_for_topic(name)]
            if not partitions:
                return []
            consumer.assign(partitions)
            ends, found = consumer.end_offsets(partitions), []
            while any(consumer.position(each) < ends[each] for each in partitions):
                found += [message for batch in consumer.poll(100).values() for message in batch]
            return found


class Topic:
    def __init__(self, cluster, name, partitions, **more):
        self.cluster, self.name, self.partitions, self.state = cluster, name, partitions, f"{name}-{name}-state"
        self.group = name
        cluster.create(name, partitions, **more)

    def grow(self, partitions):
        with self.cluster.admin() as admin:
            admin.create_partitions({self.name: partitions})
            eventually(lambda: len(admin.describe_topics([self.name])[0]["partitions"]) == partitions)
        self.partitions = partitions

    def make_anew(self, partitions):
        with self.cluster.admin() as admin:
            admin.delete_topics([self.name])
            eventually(lambda: self.name not in admin.list_topics())
        self.cluster.create(self.name, partitions)
        self.partitions = partitions

    def flags(self, brokers=None, names_group=True):
        own = ["--topic", self.name, "--alerts-topic", f"{self.name}-alerts", *["--group", self.group] * names_group]
        return ["run", "--brokers", brokers or self.cluster.broker.address, *own, "--session-timeout", "4s"]

    def send(self, messages):
        self.cluster.send(self.name, messages)

    def send_events(self, events, each=50, partitions=None, key=None):
        partitions, lines = partitions or range(self.partitions), as_json_lines(events).splitlines(keepends=True)
        values = (b"".join(lines[start : start + each]) for start in range(0, len(lines), each))
        self.send((partitions[k % len(partitions)], key, value) for k, value in enumerate(values))

    def alerts(self):
        return as_replayed(self.live_alerts())

    def live_alerts(self):
        return [json.loads(message.value) for message in self.cluster.read(f"{self.name}-alerts")]

    def unread(self):
        """Offsets that the group has not yet committed."""
        with self._onlooker() as consumer:
            return self._unread(consumer)

    def settled_alerts(self):
        with self._onlooker() as consumer:
            eventually(lambda: self._unread(consumer) == 0, 240)
        return self.alerts()

    def _onlooker(self):
        """A consumer that reads the group's offsets without joining it."""
        return KafkaConsumer(**self.cluster.config, group_id=self.group, enable_auto_commit=False)

    def _unread(self, consumer):
        ends = consumer.end_offsets([TopicPartition(self.name, number) for number in range(self.partitions)])
        return sum(end - (consumer.committed(each) or 0) for each, end in ends.items())


def settings_of(words):
    """The configuration that a command line gives, with the variables that are set."""
    command = command_named(words[0])
    return command.settings(command.make_context(words[0], list(words[1:])))
