"""The checkpoint file: JSON with a format version and a digest, replaced atomically."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from jaxrare.errors import InputError
from jaxrare.saving import replace

FORMAT, VERSION = "jaxrare-checkpoint", 2

_LARGEST_FILE = 2**26


class CheckpointFile:
    """`version` and `content` are as the file was found; `content` is empty for a new file."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.version, self._found, self._changed = VERSION, b"", False
        self.content: dict[str, Any] = {}
        if self.path.exists():
            self._read()
        elif not os.access(self.path.parent, os.W_OK):
            raise InputError(
                f"Cannot write the checkpoint {self.path}. Choose a folder that exists and is writable."
            )

    @property
    def seed(self) -> int | None:
        return self.content["request"]["seed"] if self.content else None

    def refusal(self, problem: str) -> InputError:
        return InputError(
            f"The checkpoint {self.path} {problem}. It was left as it is: repeat the request that made it, "
            "or give another file."
        )

    def save(self, content: dict[str, Any]) -> None:
        whole = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), "content": content}
        replace(self.path, json.dumps(whole, allow_nan=False).encode())
        self._changed = True

    def revert(self) -> None:
        """Put back what was found."""
        if self._changed:
            replace(self.path, self._found)

    def _read(self) -> None:
        try:
            with self.path.open("rb") as file:
                self._found = file.read(_LARGEST_FILE)
            whole = json.loads(self._found)
            if whole["format"] == FORMAT and whole["version"] > VERSION:
                raise self.refusal(f"has format version {whole['version']}, which needs a newer jaxrare")
            # The digest does not cover the version, so that is checked against the content.
            version = VERSION if "fingerprint" in whole["content"] else 1
            if (whole["format"], whole["version"], whole["sha256"]) == (
                FORMAT,
                version,
                _digest(whole["content"]),
            ):
                self.version, self.content = version, whole["content"]
                return
        except InputError:
            raise
        except OSError as error:
            raise self.refusal(f"cannot be read ({error.strerror})") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise self.refusal("is damaged, or is not a checkpoint")


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
