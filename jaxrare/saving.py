"""Writing files, and refusing before a long run those that could not be written after it."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxrare.errors import InputError


def check_folder(file: str | os.PathLike[str]) -> None:
    """Refuse, before a long run, a file that could not be written after it."""
    path = Path(file)
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent} to write {path.name} in. Create it first.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"You may not write {path}. Choose another place.")


def write_text(file: str | os.PathLike[str], text: str) -> None:
    with writing(file):
        Path(file).write_text(text, encoding="utf-8", newline="")


def check_replaceable(file: str | os.PathLike[str]) -> None:
    """Refuse a file that `replace` could not write. That also needs a new file in its folder."""
    check_folder(file)
    with writing(file), _draft_of(Path(file).resolve()) as draft:
        draft.touch(exist_ok=False)


def replace(file: str | os.PathLike[str], data: bytes) -> None:
    """Whatever goes wrong, the file is either as it was or whole."""
    path = Path(file).resolve()
    with _draft_of(path) as draft:
        with draft.open("xb") as opened:
            with suppress(OSError):
                shutil.copymode(path, draft)
            opened.write(data)
            opened.flush()
            os.fsync(opened.fileno())
        os.replace(draft, path)


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".jaxrare.{secrets.token_hex(8)}.tmp")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(file: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror or error}. Choose another place.") from None
