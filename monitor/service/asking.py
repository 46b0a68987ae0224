"""Answers questions about an archive in child processes, so that they never delay the judging of windows.

A child has a low priority, its own memory and a time limit. It runs answering.py, and prints the answer in its final
form, so the monitor only passes bytes on.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from typing import Literal

import msgspec

from edgetide.connectors.durations import spell
from edgetide.monitor.service.main_loop_calls import Unavailable

CHILD = (sys.executable, "-P", "-m", "edgetide.monitor.service.answering")
REFUSED = 2  # the exit status of a child that has printed what is wrong with the question
AT_ONCE, MOST_UNFINISHED = 2, 8  # questions
NICENESS = 10  # a child gets a tenth of a core that the monitor wants. At 19, it would hardly start on a busy machine
LIMIT_SECONDS = 300
MOST_BYTES = 2**25  # of one answer, and of all those that are kept
MOST_KEPT = 200
COLLECTED_WITHIN = 60  # an uncollected answer is kept for this many seconds, even if newer windows have closed
NARROW_IT = "Ask about a shorter time, or ask on the command line, which has no limits"
Topic = Literal["partners", "explain", "digest", "groups"]
Form = Literal["json", "csv", "html"]


class Question(msgspec.Struct, frozen=True, kw_only=True):
    topic: Topic
    folder: str  # of the network, in the archive
    form: Form = "json"
    root: str = "./"  # the relative link to the front page, for HTML
    vertex: str = ""
    group: str | None = None
    until: float | None = None  # the end of the range, or the moment to explain. None is the archive's end
    last: float | None = None  # the length of the range in seconds. None reaches back to the archive's start
    event_seconds: float | None = None


@dataclass(frozen=True)
class Answer:
    body: bytes = b""
    error: str | None = None
    is_refusal: bool = False  # the question is at fault, so asking again would not help


class Job:
    """One question on its way to an answer. It starts once it has one of the `slots`."""

    def __init__(self, question: Question, seconds: float, slots: threading.Semaphore | None = None) -> None:
        self.answer: Answer | None = None
        self.finished_at = time.monotonic()
        self._thread = threading.Thread(target=self._work, args=(question, seconds, slots), daemon=True)
        self._thread.start()

    def wait(self, seconds: float) -> Answer | None:
        self._thread.join(seconds)
        return self.answer

    def _work(self, question: Question, seconds: float, slots: threading.Semaphore | None) -> None:
        with slots or contextlib.nullcontext():
            try:
                answer = _from_child(question, seconds)
            except OSError as error:
                answer = Answer(error=f"no process could be run to answer it ({error.strerror})")
        self.finished_at, self.answer = time.monotonic(), answer


@dataclass
class _Kept:
    job: Job
    archived_until: float  # where the archive ended when the question was asked
    is_collected: bool = False

    def holds_for(self, archived_until: float) -> bool:
        """Return whether this job's answer may still be served, now that the archive ends at `archived_until`.

        An answer goes out of date when a window closes. But windows may close faster than it is computed, so an answer
        that nobody has collected yet is kept for a while.
        """
        if (answer := self.job.answer) is None:
            return True
        if not self.is_collected and time.monotonic() - self.job.finished_at < COLLECTED_WITHIN:
            return True
        return archived_until == self.archived_until and (answer.error is None or answer.is_refusal)


class Answers:
    """Answers a few questions at once, and keeps each answer until the archive has another window."""

    def __init__(self, seconds: float = LIMIT_SECONDS) -> None:
        self._seconds, self._lock, self._kept = seconds, threading.Lock(), dict[Question, _Kept]()
        self._slots, self._waiters = threading.Semaphore(AT_ONCE), threading.Semaphore(MOST_UNFINISHED)

    def ask(self, question: Question, archived_until: float, wait: float) -> Answer | None:
        """Return the answer, or None if it takes longer than `wait`. The work then goes on for whoever asks again.

        Only a few callers wait at once, so that the web server keeps threads for muting. Raises Unavailable.
        """
        with self._lock:
            if (kept := self._kept.get(question)) is None or not kept.holds_for(archived_until):
                if sum(each.job.answer is None for each in self._kept.values()) >= MOST_UNFINISHED:
                    raise Unavailable("the monitor is busy with other questions. Try again")
                self._kept.pop(question, None)
                kept = self._kept[question] = _Kept(Job(question, self._seconds, self._slots), archived_until)
        if self._waiters.acquire(blocking=False):
            kept.job.wait(wait)
            self._waiters.release()
        with self._lock:
            kept.is_collected = (answer := kept.job.answer) is not None
            self._forget_oldest()
        return answer

    def _forget_oldest(self) -> None:
        sizes = {question: len(each.job.answer.body) for question, each in self._kept.items() if each.job.answer}
        while len(sizes) > MOST_KEPT or sum(sizes.values()) > MOST_BYTES:
            oldest = min(sizes, key=lambda question: not self._kept[question].is_collected)
            del sizes[oldest], self._kept[oldest]


def _from_child(question: Question, seconds: float) -> Answer:
    """Run a child process, and return its answer.

    The child's standard input is kept open. It closes when the monitor ends in any way, which makes the child exit.
    """
    environment, began = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, time.monotonic()
    pipe = subprocess.PIPE
    with subprocess.Popen(CHILD, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as child:
        assert child.stdin and child.stdout
        os.setpriority(os.PRIO_PROCESS, child.pid, os.nice(0) + NICENESS)
        timer = threading.Timer(seconds, child.kill)
        timer.start()
        try:
            with contextlib.suppress(BrokenPipeError):
                child.stdin.write(msgspec.json.encode(question) + b"\n")
                child.stdin.flush()
            if len(body := child.stdout.read(MOST_BYTES + 1)) > MOST_BYTES:
                child.kill()
                return Answer(error=f"the answer has over {MOST_BYTES >> 20} MiB. {NARROW_IT}", is_refusal=True)
            status = child.wait()
        finally:
            timer.cancel()
    if status == 0:
        return Answer(body)
    if status == REFUSED:
        return Answer(error=body.decode(errors="replace"), is_refusal=True)
    if time.monotonic() - began >= seconds:
        return Answer(error=f"no answer was found within {spell(seconds)}. {NARROW_IT}")
    why = body.decode(errors="replace") if status == 1 and body else f"status {status}, perhaps for lack of memory"
    return Answer(error=f"the process that was answering failed with {why}. {NARROW_IT}")
