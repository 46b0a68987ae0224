"""The setting that switches advice off."""

from pydantic import Field

from edgetide.connectors.options import Options


class AutoSettings(Options):
    """Advice"""

    auto: bool = Field(
        default=True,
        description="Choose each setting that is not given from the input, as `inspect` advises, and say which. "
        "`run` first takes those of its stored state. --no-auto switches this off.",
    )
