"""What all settings have in common: their base class, the spelling of their flags, and how secrets are read."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, SecretStr

from edgetide.core.errors import UsageError


class Options(BaseModel):
    """The base of all settings: frozen, with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def flag_of(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def read_secret(value: SecretStr | None, file: Path | None, flag: str) -> str | None:
    """Return a secret from its file if one is given, or else from the setting itself, without its line break."""
    try:
        secret = file.read_text().strip() if file else value and value.get_secret_value().strip("\r\n")
    except (OSError, UnicodeError):
        raise UsageError(f"{flag}: {file} cannot be read. Pass a text file that holds the secret") from None
    if file and not secret:
        raise UsageError(f"{flag}: {file} is empty. Put the secret in it")
    return secret or None
