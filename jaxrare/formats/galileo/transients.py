"""Storm's transient events, which leave no trace unless they fail the top at once, as Galileo statements.

Each gets a copy of the gates above it in which it has failed, and a `seq` that lets it fail only after that copy's top.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from jaxrare.formats.galileo.syntax import Word
from jaxrare.formats.galileo.tree import MAX_ELEMENTS

_STATIC = re.compile(r"and|or|vot[0-9]+")
_DEPENDENCIES, _RESTRICTIONS = ("fdep", "pdep"), ("seq", "mutex")


def passing(
    events: Sequence[Word], definitions: Mapping[str, list[Word]], top: str, failed: Word
) -> Iterator[list[Word]]:
    """`failed` is the setting of an event that has failed from the start."""
    parents, count = defaultdict(list), 0
    for name, (_, kind, *children) in definitions.items():
        for child in children[kind.text in _DEPENDENCIES :] if kind.text not in _RESTRICTIONS else ():
            if child.value is None:
                parents[child.text].append(name)
    under_top = _closure(top, {name: [each.text for each in own[2:]] for name, own in definitions.items()})
    for event in events:
        above = _closure(event.text, parents)
        for name in (each for each in above if each != event.text):
            keyword = definitions[name][1].text
            if keyword in _DEPENDENCIES or (name in under_top and not _STATIC.fullmatch(keyword)):
                raise event.place.error(
                    f"The transient event {event.text!r} is under the {keyword} {name!r}. With transients=passing, "
                    "only and, or and vot are supported above one."
                )
        copies = {name: Word(f"{name} if {event.text} fails", event.place, quoted=True) for name in above}
        if (count := count + len(copies)) > MAX_ELEMENTS:
            raise event.place.error(f"The transient events need over {MAX_ELEMENTS:,} gates, the limit.")
        if top not in above:
            raise event.place.error(f"The transient event {event.text!r} is not under the top. Remove it.")
        for name in (each for each in above if each in under_top):
            _, kind, *children = definitions[name]
            rest = (
                [failed]
                if name == event.text
                else [kind, *(copies.get(each.text, each) for each in children)]
            )
            yield [copies[name], *rest]
        yield [event._replace(text=f"{event.text} passes"), Word("seq", event.place), copies[top], event]


def _closure(start: str, following: Mapping[str, Sequence[str]]) -> dict[str, None]:
    found, waiting = {start: None}, [start]
    while waiting:
        new = dict.fromkeys(each for each in following.get(waiting.pop(), ()) if each not in found)
        found |= new
        waiting += new
    return found
