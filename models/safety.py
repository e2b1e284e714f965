import jaxrare as jr

YEAR = 8760.0


@jr.model(measure=jr.AverageUnavailability(10 * YEAR))
def safety(interval: float = YEAR, beta: float = 0.05) -> jr.ActivityNetwork:
    """A safety loop of 2oo3 transmitters, a logic solver and 1oo2 valves, proof-tested every `interval` hours.

    Its measure is the PFDavg over ten years. Diagnostics find most failures of the electronics at once, and a
    quarterly partial stroke finds 60 % of the valves'. `beta` is the share of common causes among like units.
    """
    proof, stroke = jr.ProofTest(interval), jr.ProofTest(YEAR / 4, coverage=0.6)

    def diagnosed(share: float) -> list[jr.Mode]:
        return [jr.Mode(share, repair=1 / 8), jr.Mode(1 - share, repair=1 / 8, test=proof)]

    transmitters = jr.Component(
        "transmitters", units=3, needed=2, failure=1.5e-6, modes=diagnosed(0.8), common_cause=beta
    )
    solver = jr.Component("solver", failure=1e-6, modes=diagnosed(0.99))
    valves = jr.Component(
        "valves", units=2, failure=2e-6, repair=1 / 24, test=[stroke, proof], common_cause=beta
    )
    return jr.system(jr.series(transmitters, solver, valves))
