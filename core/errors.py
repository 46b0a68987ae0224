"""The one error that users are meant to see."""


class UsageError(ValueError):
    """Bad settings, input or stored state. The message names the cause and the fix; commands exit with status 2."""
