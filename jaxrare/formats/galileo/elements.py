"""The elements of a Galileo file, each checked on its own."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from jaxrare.formats.galileo.events import ATTRIBUTES, MAX_PHASES, Event, event
from jaxrare.formats.galileo.syntax import Word, within
from jaxrare.formats.grammars import quoted
from jaxrare.formats.text import Place

GateKind = Literal["vote", "pand", "por", "spare"]
_DYNAMIC_GATES: dict[str, GateKind] = {
    **dict.fromkeys(("pand", "pand-incl", "pand<="), "pand"),
    **dict.fromkeys(("por", "por-incl", "por<="), "por"),
    **dict.fromkeys(("wsp", "csp", "hsp", "spare"), "spare"),
}
KEYWORDS = ("and", "or", "votK", "KofN", "pand", "por", "wsp", "csp", "hsp", "spare", "seq", "mutex", "fdep")
_VOTE = re.compile(r"vot([0-9]{1,9})|([0-9]{1,9})of([0-9]{1,9})")
_UNSUPPORTED_GATES = {
    r"rdep": "a rate dependency",
    r"(pand|por)(-ex.*|<)": "an exclusive priority gate",
    r"ru|repairunit.*": "a repair unit",
}
_INSPECTION = re.compile(r"([0-9]{0,9})insp(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?)")
_BOXES = {
    "repairbox_priority": "priority",
    "repairbox_fcfs": "fcfs",
    "repairbox_random": "random",
    "repairbox_single": "fcfs",
}
_COUNTED_ONCE = "With a child listed twice, which counts once"
_COUNTED_EACH_TIME = "With a child listed twice, which counts each time"


@dataclass(frozen=True)
class Parent:
    name: str
    place: Place
    children: tuple[str, ...]
    slips: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Gate(Parent):
    """A vote fails when `threshold` of its children have. None stands for all of them. It may say `out_of` how many.

    A `pand`, a `por` and a vote other than `and` or `or` may list a child more than once.
    """

    kind: GateKind
    keyword: str
    threshold: int | None = None
    out_of: int | None = None


@dataclass(frozen=True)
class Dependency(Parent):
    """An `fdep` or `pdep`. The first child is the trigger."""

    probability: float


@dataclass(frozen=True)
class Restriction(Parent):
    """A `seq` or a `mutex`."""

    keyword: str


@dataclass(frozen=True)
class Inspector(Parent):
    """An inspection after `stages` exponential times of the rate `number`; or with no stages, after that time."""

    stages: int
    number: float


@dataclass(frozen=True)
class Box(Parent):
    """One repairer, who takes the children in an `order`."""

    order: str


Element = Event | Gate | Dependency | Restriction | Inspector | Box


def element(statement: Sequence[Word], parameters: Mapping[str, float]) -> Element:
    name, place = statement[0].text, statement[0].place
    if len(statement) == 1:
        raise place.unexpected(f"only the name {quoted(name)}", "a gate type or lambda=RATE after it")
    kind, children = statement[1], statement[2:]
    if kind.keyword not in ATTRIBUTES:
        for pattern, meaning in _UNSUPPORTED_GATES.items():
            if re.fullmatch(pattern, kind.keyword):
                raise place.error(f"{name!r} is {meaning} ({kind.text}), which is not supported. Remove it.")
    if kind.keyword in ATTRIBUTES or (kind.value is not None and kind.keyword != "pdep"):
        return event(name, place, statement[1:], parameters)
    for child in children:
        if child.value is not None:
            raise child.place.unexpected(f"{child.text}=", f"a child of {name!r}, or the ';' that ends it")
    names = tuple(child.text for child in children)
    if "insp" in kind.keyword or kind.keyword.startswith("repairbox"):
        return _maintainer(name, place, kind, names)
    if kind.keyword not in ("fdep", "pdep", "seq", "mutex"):
        return _gate(name, place, kind, names)
    if len(names) < 2:
        raise place.unexpected(f"{len(names)} children of the {kind.keyword} {name!r}", "two or more")
    if kind.keyword in ("seq", "mutex"):
        if repeated := _repeated(names):
            raise place.error(f"{name!r} lists {repeated[0]!r} twice. Remove one.")
        return Restriction(name, place, names, kind.keyword)
    probability = 1.0 if kind.keyword == "fdep" else within(kind, 0, 1, parameters)
    trigger, *dependents = names
    slips = (_COUNTED_ONCE,) if _repeated(dependents) else ()
    return Dependency(name, place, (trigger, *dict.fromkeys(dependents)), probability, slips=slips)


def _repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _maintainer(name: str, place: Place, kind: Word, children: tuple[str, ...]) -> Inspector | Box:
    once = tuple(dict.fromkeys(children))
    slips = (_COUNTED_ONCE,) if once != children else ()
    if not children:
        raise place.error(f"{name!r} has no child. List the events that it looks after.")
    if "insp" not in kind.keyword:
        if kind.keyword not in _BOXES:
            raise place.unknown("repair box", kind.text, _BOXES)
        return Box(name, place, once, _BOXES[kind.keyword], slips=slips)
    found = _INSPECTION.fullmatch(kind.keyword)
    if not found or not 0 < float(found[2]) < math.inf or int(found[1] or 0) > MAX_PHASES:
        raise place.unexpected(
            f"the inspection {quoted(kind.text)}",
            f"one such as insp3, every 3 units of time, or 2insp4, after 2 phases of rate 4 and at most {MAX_PHASES:,}",
        )
    return Inspector(name, place, once, int(found[1] or 0), float(found[2]), slips=slips)


def _gate(name: str, place: Place, kind: Word, children: tuple[str, ...]) -> Gate:
    keyword, once = kind.keyword, tuple(dict.fromkeys(children))
    if keyword in ("and", "or"):
        return Gate(name, place, once, "vote", keyword, 1 if keyword == "or" else None)
    if _DYNAMIC_GATES.get(keyword) == "spare":
        return Gate(name, place, once, "spare", keyword, slips=(_COUNTED_ONCE,) if once != children else ())
    slips = (_COUNTED_EACH_TIME,) if once != children else ()
    if keyword in _DYNAMIC_GATES:
        return Gate(name, place, children, _DYNAMIC_GATES[keyword], keyword, slips=slips)
    if not (vote := _VOTE.fullmatch(keyword)):
        raise place.unknown("gate type", kind.text, (*KEYWORDS, "pdep=P"))
    return Gate(
        name,
        place,
        children,
        "vote",
        keyword,
        int(vote[1] or vote[2]),
        int(vote[3] or len(children)),
        slips=slips,
    )
