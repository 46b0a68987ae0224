"""Starts `edgetide` commands from a process that has already imported the libraries, which saves seconds each time.

A command is a process of its own, with its own signals, files and exit status. It imports all of Edgetide anew, since
some modules note the identity of their process. Only the interpreter's own start and shutdown are left out.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
from multiprocessing import forkserver, reduction

IS_SAFE = sys.platform == "linux"  # the system libraries of macOS do not survive a fork
LIBRARIES = [
    "flask",
    "kafka",
    "msgspec",
    "pandas",  # Arrow imports it wherever it is installed
    "prometheus_client",
    "pyarrow.compute",
    "pydantic.fields",
    "pydantic.main",
    "scipy.ndimage",
    "sklearn.cluster",
    "sklearn.metrics",
    "waitress",
]


class Forked:
    """The part of `subprocess.Popen` that the tests use. Standard input may be a pipe, and the outputs may not."""

    def __init__(self, words, *, env, stdin, stdout, stderr):
        self.args, self.stdin = ["edgetide", *words], None
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(LIBRARIES)
        if stdin == subprocess.PIPE:
            source, sink = os.pipe()
            self.stdin = os.fdopen(sink, "wb")
        else:
            source = _descriptor(stdin)
        streams = [_Passed(each) for each in (source, _descriptor(stdout), _descriptor(stderr))]
        self._process = context.Process(target=_run, args=(words, env, streams))
        try:
            self._process.start()
        finally:
            for stream in streams:
                os.close(stream.descriptor)

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, data=b"", timeout=None):
        with self.stdin:
            self.stdin.write(data)
        self.wait(timeout)

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self._process.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self._process.kill()


def stop():
    """End the process that forks, and wait for it, so that `time` counts the work of the commands too."""
    forkserver._forkserver._stop()


class _Passed:
    """A file descriptor that arrives in the new process as a copy of its own."""

    def __init__(self, descriptor):
        self.descriptor = descriptor

    def __reduce__(self):
        return _received, (reduction.DupFd(self.descriptor),)


def _received(copy):
    return copy.detach()


def _descriptor(stream):
    return os.open(os.devnull, os.O_RDWR) if stream == subprocess.DEVNULL else os.dup(stream.fileno())


def _run(words, env, streams):
    gc.freeze()  # a collection would walk, and so copy, all the objects of the libraries
    for usual, descriptor in zip((sys.stdin.fileno(), 1, 2), streams, strict=True):
        os.dup2(descriptor, usual)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[1:] = words
    runpy.run_module("edgetide.monitor", run_name="__main__")
