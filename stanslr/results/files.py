"""Output files that appear whole or not at all."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from stanslr.errors import FitError, InputError

PathLike: TypeAlias = str | os.PathLike[str]


class WriteError(FitError, OSError):
    """The system refused a write."""


@contextmanager
def write_atomically(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only once it is complete and on disk."""
    destination = check_writable(path)
    try:
        if _is_stream(destination):
            with open(os.open(destination, os.O_WRONLY), "wb") as stream:
                if stream.seekable():  # /dev/stdout under `>> log`
                    stream.seek(0, os.SEEK_END)
                yield stream
        else:
            with _replacement(destination.resolve()) as file:
                yield file
    except (WriteError, BrokenPipeError):
        raise
    except OSError as error:
        raise WriteError(
            f"Could not write {path}: {error.strerror or error}. Any earlier file there is "
            "unchanged. Free some space or choose another path."
        ) from error


def check_writable(path: PathLike) -> Path:
    """Refuse a path that cannot be written, so that callers can learn it before long work."""
    destination = Path(path).expanduser()
    if os.path.isdir(destination):
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if _is_stream(destination):
        return destination
    folder = Path(os.path.realpath(destination)).parent
    if not os.path.isdir(folder):
        raise InputError(f"Cannot write {path}: the folder {folder} does not exist. Create it.")
    if not os.access(folder if not os.path.exists(destination) else destination, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied. Choose another path.")
    return destination


def make_folder(path: PathLike) -> Path:
    folder = Path(path).expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(
            f"Could not create the folder {path}: {error.strerror}. Choose another path."
        ) from error
    return folder


def plain_name(name: str) -> str:
    """`name` made safe as a file's stem and inside a comment."""
    return re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:100] or "model"


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe or a device, which must be written to and never replaced."""
    is_descriptor = re.fullmatch(r"/dev/(stdout|stderr|fd/\d+)", str(path)) is not None
    return is_descriptor or (os.path.exists(path) and not os.path.isfile(path))


@contextmanager
def _replacement(destination: Path) -> Iterator[BinaryIO]:
    partial = destination.with_name(f".stanslr-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("xb") as file:
            with suppress(OSError):
                shutil.copymode(destination, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(destination)
    finally:
        partial.unlink(missing_ok=True)
