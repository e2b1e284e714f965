"""Text for a stream that lacks some characters, such as redirected output on Windows."""

import codecs
import io
import math
import sys

_HANDLER = "jaxrare.respell"
_SPELLINGS = {
    "→": "->",
    "±": "+/-",
    "×": "x",
    "−": "-",
    "√": "sqrt ",
    "…": "...",
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "ε": "epsilon",
    "σ": "sigma",
    "Π": "prod",
}


def as_decimal(log: float, digits: int) -> str:
    """The number with this natural logarithm, which may be beyond a float, in the form 1.23e-400."""
    if not math.isfinite(log):
        return f"{math.exp(log):g}"
    power, rest = divmod(log / math.log(10), 1)
    mantissa, _, carry = f"{10**rest:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(power) + int(carry):+03d}"


def printable(text: str) -> str:
    """`text` with the characters that standard output lacks spelt out or escaped. It is not for files."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def respell_standard_streams() -> None:
    """Make standard output and error do the same to all text. This is process-wide, so it is for the command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _respelt(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    # An escape, unlike a question mark, keeps two names in another script apart.
    return "".join(_SPELLINGS.get(each) or ascii(each)[1:-1] for each in lacking), error.end


codecs.register_error(_HANDLER, _respelt)
