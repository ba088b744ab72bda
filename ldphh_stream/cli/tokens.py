"""Tokens and secrets. They come from the environment or a file, since `ps` shows arguments."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ldphh_stream.cli.options import FILE
from ldphh_stream.device.checks import is_token
from ldphh_stream.errors import InputError

_MAX_BYTES = 4096
_WEBHOOK_VARIABLE = "LDPHH_WEBHOOK_SECRET"


def read_webhook_secret(path: Path | None) -> str | None:
    """Return the secret in a file, or else that in the environment."""
    text = _read(path, _WEBHOOK_VARIABLE)
    return text and text.strip()


def _read(path: Path | None, variable: str) -> str | None:
    if path is None:
        return os.environ.get(variable) or None
    with path.open("rb") as file:
        return file.read(_MAX_BYTES + 1).decode("utf-8-sig", "replace")


def _token_option(role: str, purpose: str) -> Callable[[Any], Any]:
    variable = f"LDPHH_{role.upper()}_TOKEN"

    def read(_: click.Context, __: click.Parameter, path: Path | None) -> str | None:
        text = _read(path, variable)
        return None if text is None else _checked(text, str(path or variable))

    return click.option(
        f"--{role}-token-file",
        f"{role}_token",
        type=FILE,
        callback=read,
        help=f"Holds the token for {purpose}.  [default: ${variable}]",
    )


def _checked(text: str, source: str) -> str:
    if len(text) > _MAX_BYTES or not is_token(text.strip()):
        raise InputError(
            f"{source} does not hold a token. Put one word of printable ASCII in it, such as the "
            "output of `openssl rand -hex 32`."
        )
    return text.strip()


upload_token_option = _token_option("upload", "uploading")
admin_token_option = _token_option("admin", "reading and closing")
relay_token_option = _token_option("relay", "delivering from the relay")
webhook_secret_option = click.option(
    "--webhook-secret-file",
    "webhook_secret",
    type=FILE,
    help=f"Holds the secret that signs them, whsec_...  [default: ${_WEBHOOK_VARIABLE}]",
)
