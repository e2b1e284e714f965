"""The errors and warnings that users see. Every message names the cause and the remedy."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

CUT_SHORT_CODES = frozenset({"time-limit", "interrupted", "workers-lost"})

_LISTED_NAMES = 20
_INFORMATIVE_CODES = frozenset(
    {"infinite", "device", "loop", "model", "range", "variance-range", "checkpoint"}
)


class InputError(ValueError):
    """A request, a model or a file that cannot be used as it is."""


class ModelError(InputError):
    """A model that breaks the rules of its kind."""


class TooLargeError(InputError):
    """A model beyond the budget of an exact solver."""


@dataclass(frozen=True)
class Notice:
    """A warning in a result."""

    code: str
    message: str

    @property
    def doubts_interval(self) -> bool:
        return self.code not in _INFORMATIVE_CODES


def unknown_name(what: str, name: object, known: Iterable[object]) -> str:
    """The message for a name that is not among `known`, with the nearest one."""
    names = [str(each) for each in known]
    if not names:
        return f"Unknown {what} {name!r}: there is no {what} to choose here."
    folded = {each.casefold(): each for each in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    guess = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    more = ", ..." if len(names) > _LISTED_NAMES else "."
    return f"Unknown {what} {name!r}.{guess} Choose from: {', '.join(names[:_LISTED_NAMES])}{more}"
