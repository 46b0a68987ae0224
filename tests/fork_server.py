"""The server of forking.py. It imports Edgetide once, and forks for each program that is asked for."""

import contextlib
import gc
import importlib
import json
import multiprocessing
import os
import pkgutil
import runpy
import secrets
import select
import shutil
import socket
import sys
import threading
import time
from pathlib import Path

from edgetide import connectors, core, monitor
from edgetide.monitor.service import asking
from tests.forking import NUMBER, relay

Process = multiprocessing.get_context("fork").Process
ANSWERING = asking.CHILD[-1]
# Edgetide imports these libraries only when it needs them. Arrow imports pandas wherever it is installed.
LIBRARIES = "apprise", "httpcore", "httpx", "pandas", "scipy.ndimage", "sklearn.cluster", "sklearn.metrics"
# Edgetide draws these constants at import, to tell its process from others. Each program needs its own.
IDENTITY = {"WORKER_ID": lambda: secrets.token_hex(8), "STARTED": time.time_ns}


def import_all():
    """Return Edgetide's modules. One that needs a missing extra is left to fail in the program that uses it."""
    found = (pkgutil.walk_packages(each.__path__, f"{each.__name__}.") for each in (core, connectors, monitor))
    for name in (*LIBRARIES, *(info.name for infos in found for info in infos)):
        if name != ANSWERING and not name.endswith("__main__"):
            with contextlib.suppress(ImportError):
                importlib.import_module(name)
    return [module for name, module in sys.modules.items() if name.startswith("edgetide.")]


def serve(listener):
    gc.disable()
    modules = import_all()
    gc.freeze()  # a collection would walk, and so copy, all the objects of the libraries
    gc.enable()
    asking.CHILD = relay(listener.getsockname(), ANSWERING)
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        with listener.accept()[0] as connection:
            Process(target=supervise, args=(connection, modules)).start()
    shutil.rmtree(Path(listener.getsockname()).parent)


def supervise(connection, modules):
    """Start one program, and tell the caller its process id and its exit status."""
    streams = socket.recv_fds(connection, 1, 3)[1]
    with connection.makefile("rb") as lines:
        program = Process(target=run, args=(modules, streams), kwargs=json.loads(lines.readline()))
    program.start()
    for stream in streams:
        os.close(stream)
    threading.Thread(target=end_with_the_caller, args=(program, connection), daemon=True).start()
    with contextlib.suppress(ConnectionError):
        connection.sendall(program.pid.to_bytes(NUMBER, signed=True))
        program.join()
        connection.sendall(program.exitcode.to_bytes(NUMBER, signed=True))


def end_with_the_caller(program, connection):
    with contextlib.suppress(ConnectionError):
        connection.recv(1)
    program.kill()


def run(modules, streams, module, words, env, folder):
    for usual, stream in enumerate(streams):
        os.dup2(stream, usual)
        os.close(stream)
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", closefd=False)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    for name, draw in IDENTITY.items():
        own = draw()
        for each in modules:
            if name in vars(each):
                setattr(each, name, own)
    sys.argv[1:] = words
    runpy.run_module(module, run_name="__main__")


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
