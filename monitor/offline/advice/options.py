"""The setting that switches advice off."""

from pydantic import Field

from edgetide.connectors.options import Options


class AutoSettings(Options):
    """Advice"""

    auto: bool = Field(
        default=True,
        description="Choose the settings that you do not give from the input, as `inspect` advises, and report the "
        "choice. This also fixes clear problems in the input, such as placeholder ids, and stops at unclear ones. If "
        "`run` has a stored state, it takes the settings from there. With --no-auto, nothing is chosen, and the input "
        "is read as it is written.",
    )
