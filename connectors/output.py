"""Writes text to the terminal safely."""

import re
from typing import IO


def printable(text: str) -> str:
    """Escape the control characters in users' text, so that it cannot steer a terminal or forge a line.

    >>> printable("a\\x1b[2Jb")
    'a\\\\x1b[2Jb'
    """
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def without_logins(text: str) -> str:
    """Take the user and the password out of every URL in a text.

    >>> without_logins("http://me:se/cr@et@host/path cannot be read")
    'http://...@host/path cannot be read'
    """
    return re.sub(r"""(?<=:/)(/?)[^\s"'/:]*:[^\s"]*@""", r"\1...@", text)


def say(text: str = "", file: IO[str] | None = None) -> None:
    print(printable(text), file=file, flush=True)
