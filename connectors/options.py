"""What all settings have in common: their base class, the spelling of their flags, and how secrets are read."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, SecretStr

from edgetide.core.errors import UsageError

SECRET_BYTES, SCHEMA_BYTES = 2**16, 2**22


class Options(BaseModel):
    """The base of all settings: frozen, with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def flag_of(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def read_small(file: Path, most_bytes: int, flag: str) -> bytes:
    """Return the content of a file that a setting names, or raise UsageError if it is beyond its limit."""
    with file.open("rb") as opened:
        if len(content := opened.read(most_bytes + 1)) > most_bytes:
            raise UsageError(f"{flag}: {file} is larger than the limit of {most_bytes // 1024:,} KiB. Check the path")
    return content


def read_secret(value: SecretStr | None, file: Path | None, flag: str) -> str | None:
    """Return a secret from its file if one is given, or else from the setting itself, without its line break."""
    try:
        content = file and read_small(file, SECRET_BYTES, flag).decode("utf-8-sig").strip()
        secret = content if file else value and value.get_secret_value().strip("\r\n")
    except (OSError, UnicodeError):
        raise UsageError(f"{flag}: {file} cannot be read. Pass a text file that holds the secret") from None
    if file and not secret:
        raise UsageError(f"{flag}: {file} is empty. Put the secret in it")
    return secret or None
