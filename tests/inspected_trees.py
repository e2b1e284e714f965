"""Galileo trees with inspections, at any size, after two families of the Quantitative Verification Benchmark Set."""


def inspected(gates, rates, phases, threshold=1, inspection="2insp4", repair=None):
    """The first gate is the top, and one inspection looks at all events. Those whose names begin with `cold` are."""
    life = f"phases={phases} interval={threshold}" + (f" repair={repair}" if repair else "")
    events = [
        f"{name} lambda={rate} dorm={int(not name.startswith('cold'))} {life}" for name, rate in rates.items()
    ]
    top, visit = gates[0].split()[0], f"visit {inspection} {' '.join(rates)}"
    return ";\n".join([f"toplevel {top}", *gates, *events, visit, ""])


def cabinets(count, phases, **settings):
    """Down if a cabinet of each kind has failed, or two of either kind's second bank."""
    paces = {"relay": 0.01, "power": 0.0253, "relays": 0.01, "powers": 0.0253}
    banks = {kind: [f"{kind}{n}" for n in range(count)] for kind in paces}
    gates = ["top or both relays powers", "both and relay power"]
    gates += [f"{kind} vot{1 + kind.endswith('s')} {' '.join(own)}" for kind, own in banks.items()]
    return inspected(gates, {name: paces[kind] for kind in banks for name in banks[kind]}, phases, **settings)


def processors(triads, phases, **settings):
    """Each triad needs two of three processors and has a cold spare. Each of those four is on a network of its own."""
    gates, rates = ["top or " + " ".join(f"triad{n}" for n in range(triads))], {}
    for n in range(triads):
        gates += [f"triad{n} 2of3 a{n} b{n} c{n}", f"spare{n} or cold_d{n} net_d"]
        for own in "abc":
            gates += [f"{own}{n} or net_{own} seat_{own}{n}", f"seat_{own}{n} csp cold_{own}{n} spare{n}"]
        rates |= {f"cold_{own}{n}": 1.1e-4 for own in "abcd"}
    return inspected(gates, rates | {f"net_{own}": 1.7e-5 for own in "abcd"}, phases, **settings)
