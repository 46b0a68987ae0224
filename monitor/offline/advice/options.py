"""The setting that switches advice off."""

from pydantic import Field

from edgetide.connectors.options import Options


class AutoSettings(Options):
    """Advice"""

    auto: bool = Field(
        default=True,
        description="Choose each setting that is not given from the input, as `inspect` advises, and say which. "
        "That mends a reading that is plainly wrong, and refuses a doubtful one. `run` first takes the settings of its "
        "stored state. --no-auto switches this off, and reads the input as it is written.",
    )
