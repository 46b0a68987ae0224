"""Starts Edgetide's programs by forking a server that has already imported them, which saves seconds each time.

A program is a process of its own, with its own signals, files and exit status. Only its imports and the start and
shutdown of the interpreter are left out. fork_server.py is the server. This file imports little, since it is also the
small program that `relay` names.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

IS_SAFE = sys.platform == "linux"  # the system libraries of macOS do not survive a fork
COMMAND_LINE = "edgetide.monitor"
NUMBER = 4  # bytes, in which the server sends first a process id and then an exit status


class Server:
    """It ends, and removes its socket, when this process closes its standard input or ends in any way."""

    def __init__(self):
        folder = tempfile.mkdtemp(prefix="edgetide-forks-")  # the path of a socket must be short
        self.address = f"{folder}/socket"
        with socket.create_server(self.address, family=socket.AF_UNIX) as listener:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "tests.fork_server", str(listener.fileno())],
                cwd=Path(__file__).parents[1],
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C is for pytest, which then stops the programs in order
            )

    def stop(self):
        """Wait for it too, so that `time` counts the work of the programs."""
        self._process.communicate()


server = cache(Server)


def stop():
    if server.cache_info().currsize:
        server().stop()
        server.cache_clear()


def relay(address, module=COMMAND_LINE):
    """A command that stands for `python -m module`, for callers such as a shell, which need a program to start."""
    return sys.executable, "-I", "-S", __file__, address, module


class Forked:
    """The part of `subprocess.Popen` that the tests use. Standard input may be a pipe, and the outputs may not."""

    def __init__(self, words, *, env, stdin, stdout, stderr, module=COMMAND_LINE, address=None):
        self.args, self.stdin, self.returncode = [module, *words], None, None
        if stdin == subprocess.PIPE:
            source, sink = os.pipe()
            self.stdin = os.fdopen(sink, "wb")
        else:
            source = _descriptor(stdin)
        streams = [source, _descriptor(stdout), _descriptor(stderr)]
        request = {"module": module, "words": words, "env": dict(env), "folder": str(Path.cwd())}
        self._connection = socket.socket(socket.AF_UNIX)  # the server kills the program if this closes
        try:
            self._connection.connect(address or server().address)
            socket.send_fds(self._connection, [b"."], streams)
            self._connection.sendall(json.dumps(request).encode() + b"\n")
        finally:
            for stream in streams:
                os.close(stream)
        self.pid = self._number()

    def _number(self):
        if not (sent := self._connection.recv(NUMBER, socket.MSG_WAITALL)):
            raise ConnectionError("the server that forks has ended")
        return int.from_bytes(sent, signed=True)

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._connection], [], [], timeout)[0]:
            with self._connection:
                self.returncode = self._number()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self, data=b"", timeout=None):
        with self.stdin:
            self.stdin.write(data)
        self.wait(timeout)

    def send_signal(self, number):
        if self.poll() is None:
            try:
                os.kill(self.pid, number)
            except ProcessLookupError:  # it has just ended, and its status is on the way
                self.wait()

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _descriptor(stream):
    return os.open(os.devnull, os.O_RDWR) if stream == subprocess.DEVNULL else os.dup(stream.fileno())


if __name__ == "__main__":
    own = {"env": os.environ, "stdin": sys.stdin, "stdout": sys.stdout, "stderr": sys.stderr}
    sys.exit(Forked(sys.argv[3:], address=sys.argv[1], module=sys.argv[2], **own).wait())
