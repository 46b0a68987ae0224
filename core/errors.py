"""The one error and the one warning that users are meant to see."""


class UsageError(ValueError):
    """Bad settings, input or stored state. The message names the cause and the fix; commands exit with status 2."""


class DoubtfulInput(UsageError):
    """Input that can be read, but whose values suggest that the reading is wrong. The user has to decide."""


class InputWarning(UserWarning):
    """Input that was used, but perhaps not as its owner meant it. The message names the cause and the fix."""


class Interruption(Exception):
    """A live source or its store has failed for now. The worker drops what is in memory, and starts from its state."""
