"""What the processes of one parallel test run make once between them."""

import contextlib
import fcntl
import pickle
import zlib


class Shared:
    """`folder` is the same for all processes of the run, and no other run uses it."""

    def __init__(self, folder):
        self._folder = folder

    def value(self, name, compute):
        """The result of `compute`, which only the first process to ask for this name calls."""
        path = self._folder / f"{name}.pickle"
        with self._lock(name):
            if not path.exists():
                path.write_bytes(zlib.compress(pickle.dumps(compute()), 1))
            return pickle.loads(zlib.decompress(path.read_bytes()))

    @contextlib.contextmanager
    def server(self, name, create):
        """The address of a server. The first process to ask starts it, and stops it when all the others have left."""
        path, users = self._folder / f"{name}.address", f"{name}-users"
        with contextlib.ExitStack() as running, self._lock(users, fcntl.LOCK_SH) as in_use:
            with self._lock(name):
                if is_mine := not path.exists():
                    path.write_text(running.enter_context(create()).address)
            yield path.read_text()
            if is_mine:
                fcntl.flock(in_use, fcntl.LOCK_EX)
                path.unlink()

    @contextlib.contextmanager
    def _lock(self, name, kind=fcntl.LOCK_EX):
        with (self._folder / f"{name}.lock").open("w") as file:
            fcntl.flock(file, kind)
            yield file
