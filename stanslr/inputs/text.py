"""The one place where a user's file becomes text, however it was saved."""

import json
import stat
from pathlib import Path

from stanslr.errors import InputError

_BLOCK_BYTES = 1 << 24


def read_text(path: Path, what: str, most_bytes: int) -> str:
    """The file's text with Unix line ends. `what` names its role in messages."""
    try:
        raw = _read_bytes(path, most_bytes)
    except FileNotFoundError:
        raise InputError(f"The {what} {path} does not exist.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The {what} {path} cannot be read: {reason}.") from None
    if raw is None:
        raise InputError(f"The {what} {path} is over the limit of {most_bytes / 1e6:,.0f} MB.")
    text = _decode(raw)
    if "\0" in text:
        raise InputError(f"The {what} {path} is not a text file. Is it compressed or binary?")
    return normalize(text)


def normalize(text: str) -> str:
    """Drop byte-order marks and DOS's end mark, and end lines with a line feed."""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, most_bytes: int) -> bytes | None:
    status = path.stat()
    if stat.S_ISREG(status.st_mode):
        return path.read_bytes() if status.st_size <= most_bytes else None
    blocks, size = [], 0
    with path.open("rb") as stream:  # a pipe does not tell its size
        while block := stream.read(_BLOCK_BYTES):
            blocks.append(block)
            size += len(block)
            if size > most_bytes:
                return None
            if b"\0\0\0\0" in block:  # no text holds this, so read no further
                break
    return b"".join(blocks)


def _decode(raw: bytes) -> str:
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        # Names and numbers are ASCII, so a wrong code page can only garble a comment.
        return raw.decode("cp1252", "replace")
