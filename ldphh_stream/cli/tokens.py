"""Bearer tokens. They come from the environment or a file, since `ps` shows arguments to all."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ldphh_stream.errors import InputError

_MAX_BYTES = 4096


def _token_option(role: str, purpose: str) -> Callable[[Any], Any]:
    variable = f"LDPHH_{role.upper()}_TOKEN"

    def read(_: click.Context, __: click.Parameter, path: Path | None) -> str | None:
        if path is None:
            token = os.environ.get(variable)
            return _checked(token, variable) if token else None
        with path.open("rb") as file:
            return _checked(file.read(_MAX_BYTES + 1).decode("utf-8-sig", "replace"), str(path))

    return click.option(
        f"--{role}-token-file",
        f"{role}_token",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        callback=read,
        help=f"Holds the token for {purpose}.  [default: ${variable}]",
    )


def _checked(text: str, source: str) -> str:
    if len(text) > _MAX_BYTES or not re.fullmatch(r"[!-~]+", text.strip()):
        raise InputError(
            f"{source} does not hold a token. Put one word of printable ASCII in it, such as the "
            "output of `openssl rand -hex 32`."
        )
    return text.strip()


upload_token_option = _token_option("upload", "uploading")
admin_token_option = _token_option("admin", "reading and closing")
