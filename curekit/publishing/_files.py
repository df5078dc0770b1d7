"""Writing a file whole or not at all, and reading JSON within limits."""

import hashlib
import json
import os
import re
import secrets
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ._reader import Damaged

Location: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**28
MAX_DEPTH = 100

_ESCAPE, _STRING = re.compile(rb"\\.", re.DOTALL), re.compile(rb'"[^"]*"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def as_path(path: Any) -> Path:
    """Validate the argument `path`."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ValueError(f"path must be the name of a file, as text or a Path; got {path!r:.60}.")
    return Path(path)


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside `path`, and then rename. An existing file keeps its permissions, and a link its target."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"{str(path)!r} is a folder or a device; give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(path.parent)!r} does not exist; create it first.")
    draft = target.with_name(f".curekit-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def check_limits(content: bytes) -> None:
    """Refuse a text that is too long or too deeply nested, before a parser sees it."""
    if len(content) > MAX_BYTES:
        raise Damaged(f"it is larger than the limit of {MAX_BYTES / 2**20:g} MiB")
    brackets = np.frombuffer(_STRING.sub(b"", _ESCAPE.sub(b"", content)).translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.isin(brackets, list(b"[{")).astype(np.int8) * 2 - 1
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise Damaged(f"it is nested deeper than the limit of {MAX_DEPTH} levels")


def parse(content: bytes) -> Any:
    """Parse strict JSON."""

    def refuse(constant: str) -> NoReturn:
        raise ValueError(f"{constant} is not a JSON number")

    check_limits(content)
    try:
        return json.loads(content.decode("utf-8-sig"), parse_constant=refuse)
    except ValueError as error:
        raise Damaged(f"it is truncated, or is not JSON ({error!s:.100})") from None


def checksum(document: dict[str, Any]) -> str:
    """Return the SHA-256 of a document without its checksum. It does not depend on spaces or the order of keys."""
    rest = {key: value for key, value in document.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
