"""Small random systems, as Galileo text and through the builder."""

import dataclasses
import random
import re

import jaxrare as jr
from jaxrare.formats.galileo.maintenance import maintained
from jaxrare.formats.galileo.spares import spare_modules
from jaxrare.formats.galileo.syntax import statements
from jaxrare.formats.galileo.tree import fault_tree
from jaxrare.formats.text import Source

EVENTS = ["lambda=1 dorm=0", "lambda=1.5 dorm=0.3", "lambda=0.7 dorm=0", "lambda=0.5"] * 2
EVENTS += ["lambda=0", "prob=0.4", "prob=1", "lambda=2 phases=2 dorm=0.5", "lambda=1 repair=2"]
REPAIRED_EVENTS = ["lambda=1 repair=2 dorm=0", "lambda=0.6 repair=1 dorm=0.4", "lambda=0.8 dorm=0.2"] * 2
REPAIRED_EVENTS += ["lambda=0 repair=3", "prob=0.4 repair=2", "lambda=2 phases=2 interval=1 dorm=0.5"]
REPAIRED_EVENTS += ["lambda=3 phases=3 interval=2 repair=1.5"]
GATES = ["and", "or", "vot2", "pand", "por", "wsp", "wsp"]
COUPLINGS = ["fdep", "fdep", "pdep=0.4", "seq", "mutex"]


def random_text(chance, events, attributes=EVENTS, couplings=COUPLINGS):
    lines = [f"e{index} {chance.choice(attributes)};" for index in range(events)]
    basic = [f"e{index}" for index in range(events)]
    nodes, unused = [*basic], [*basic]
    while len(unused) > 1 + (chance.random() < 0.2) or len(nodes) == events:
        own = chance.sample(unused, min(len(unused), chance.choice([1, 2, 2, 2, 3])))
        children = list(dict.fromkeys(own + chance.sample(nodes, chance.random() < 0.4)))
        name = f"g{len(nodes)}"
        lines.append(f"{name} {chance.choice(GATES)} {' '.join(children)};")
        nodes, unused = [*nodes, name], [*(each for each in unused if each not in own), name]
    for index in range(chance.choice([0, 1, 1, 2, 3])):
        kind = chance.choice(couplings)
        children = chance.sample(chance.choice([basic, nodes]), 2)
        if "dep" in kind:
            children = [chance.choice(nodes), *chance.sample(basic, chance.choice([1, 2]))]
        lines.append(f"d{index} {kind} {' '.join(children)};")
    return "\n".join([f"toplevel {nodes[-1]};", *lines])


def described(text):
    source = Source("random.dft", text)
    tree = fault_tree(source, statements(source), {})
    return maintained(tree, tree.description.changed(spares=spare_modules(tree)))


def random_tree(seed, events=5):
    chance = random.Random(seed)
    while True:
        text = random_text(chance, events)
        try:
            return text, described(text)
        except jr.InputError:
            continue


def random_repaired_tree(seed, events=4):
    """Most of its events are repaired, on their own or after inspections at Erlang intervals."""
    chance = random.Random(seed)
    while True:
        text = random_text(chance, events, REPAIRED_EVENTS)
        nodes = re.findall(r"^([eg]\d+) ", text, re.MULTILINE)
        for index in range(chance.choice([0, 0, 1, 1, 2])):
            children = chance.sample(nodes[:events], chance.randint(1, events))
            children += chance.sample(nodes[events:], chance.random() < 0.3)
            text += f"\ni{index} {chance.choice(['1insp2', '2insp3'])} {' '.join(children)};"
        try:
            return text, described(text)
        except jr.InputError:
            continue


def random_forest(seed):
    """A tree, a copy that may differ in one detail and a few events, under static gates that share them."""
    chance = random.Random(seed)
    while True:
        top, *lines = random_text(chance, chance.choice([2, 2, 3])).splitlines()
        twin = [re.sub(r"\b([egd]\d+)\b", r"\1b", line) for line in lines]
        at = chance.randrange(len(twin))
        name, kind, *rest = twin[at].rstrip(";").split()
        if chance.random() < 0.6:
            changed = [chance.choice(EVENTS)] if name[0] == "e" else [kind, *reversed(rest)]
            twin[at] = " ".join([name, *changed]) + ";"
        loose = [f"x{n} {chance.choice([*EVENTS[:4], *EVENTS[-4:], EVENTS[-1]])};" for n in range(2)]
        root = top.split()[1].rstrip(";")
        nodes = unused = [root, f"{root}b", "x0", "x1"]
        while unused[1:]:
            own = chance.sample(unused, chance.randint(2, len(unused)))
            shared = chance.sample([*nodes, "e0", "e1b"], chance.random() < 0.4)
            children, name = list(dict.fromkeys(own + shared)), f"t{len(nodes)}"
            loose.append(f"{name} {chance.choice(['and', 'or', 'or', 'vot2'])} {' '.join(children)};")
            nodes, unused = [*nodes, name], [*(each for each in unused if each not in own), name]
        if chance.random() < 0.3:
            loose.append(f"dx {chance.choice(['fdep', 'pdep=0.3'])} {chance.choice(nodes[:4])} x1;")
        text = "\n".join([f"toplevel {nodes[-1]};", *lines, *twin, *loose])
        try:
            return text, described(text)
        except jr.InputError:
            continue


def random_design(seed, most=4):
    """A block of classes with modes, spreading failures, priorities and crews, and a policy of repair."""
    chance = random.Random(seed)
    policy = chance.choice(["class", "class", "unit", "unit", "shared", "priority"])
    names, pools = "abcdef"[: chance.randint(1, most)], [jr.Repairer(chance.choice([1, 2])) for _ in range(2)]
    parts = []
    for name in names:
        units, repairer = (
            chance.choice([1, 1, 2, 2, 3][: 9 - len(names)]),
            chance.choice([*pools, *[None] * 4]),
        )
        modes = [jr.Mode(0.3, chance.choice([0, 1.5])), jr.Mode(0.7, 4)] * (
            units < 3 and chance.random() < 0.2
        )
        victims = [tuple(chance.choices(names, k=chance.choice([1, 1, 2])))] * (chance.random() < 0.15)
        fresh = jr.Component(
            name,
            failure=chance.choice([0.3, 0.3, 0.5, 1, 1, 1, 0]),
            repair=0 if modes else chance.choice([0, 2, 2, 3]),
            units=units,
            needed=chance.randint(1, units),
            modes=modes,
            propagates=dict.fromkeys(victims, 0.25),
            priority=chance.randint(0, 1) if repairer or policy == "priority" else 0,
            repairer=repairer,
        )
        parts.append(dataclasses.replace(parts[-1], name=name) if parts and chance.random() < 0.25 else fresh)
    unused = list(parts)
    while unused[1:] or parts[-1].__class__ is jr.Component:
        own = chance.sample(unused, min(len(unused), chance.choice([2, 2, 3])))
        children = own + chance.sample(parts, chance.random() < 0.3)
        parts.append(jr.k_of_n(chance.choice([len(children), chance.randint(1, len(children))]), *children))
        unused = [*(each for each in unused if each not in own), parts[-1]]
    return parts[-1], policy
