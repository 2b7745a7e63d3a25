"""Naming files so that every system takes them, and writing them so that a killed run leaves none half done."""

import hashlib
import os
import re
import uuid
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size
_FORBIDDEN = re.compile(r'[\x00-\x1f/\\:*?"<>|]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9]) *(\.|$)", re.IGNORECASE)


def portable_name(name: str) -> str:
    """A file's name with _ for whatever Windows forbids in one."""
    return "_" * bool(_DEVICE.match(name)) + _FORBIDDEN.sub("_", name)


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_checked(path: Path, content: bytes) -> None:
    """Store `content` with a checksum, for `read_checked`."""
    write_atomically(path, hashlib.sha256(content).digest() + content)


def read_checked(path: Path) -> bytes | None:
    """What `write_checked` stored, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == stored[:_DIGEST_BYTES] else None


def cache_folder() -> Path:
    """The user's own cache, so that a read-only install works. Anything in it may be deleted."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("PENDULA_CACHE") or user_cache_path("pendula"))
