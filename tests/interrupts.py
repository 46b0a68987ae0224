"""A plugin by which Ctrl-C stops the whole run, with its servers, and still gives the report."""

import contextlib
import os
import signal
import time

import pytest

SAME_PRESS = 3  # seconds. A worker hears of one Ctrl-C twice: from the terminal, and from the process that started it
_presses, _workers = [], []


def _interrupt(*_):
    if not _presses or time.monotonic() - _presses[-1] > SAME_PRESS:
        _presses.append(time.monotonic())
        raise KeyboardInterrupt


def pytest_sessionstart():
    signal.signal(signal.SIGINT, _interrupt)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionfinish():
    """The run is ending anyway, and a press now would only cost the report. One more press does stop it."""
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, _interrupt))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A command that runs in this process takes Ctrl-C as meant for itself, and may leave its own handler behind."""
    signal.signal(signal.SIGINT, _interrupt)
    if _presses:
        raise KeyboardInterrupt
    return (yield)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_newgateway(gateway):
    _workers.append(gateway.remote_exec("import os; channel.send(os.getpid())").receive())


def pytest_keyboard_interrupt():
    """Without this, xdist would wait for the workers and then kill them, which leaves their servers running."""
    for worker in _workers if _presses else ():
        with contextlib.suppress(ProcessLookupError):
            os.kill(worker, signal.SIGINT)
