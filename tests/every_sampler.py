"""A small request for each sampler. A new row inherits the tests of every loop, device, cluster and checkpoint."""

import tempfile
from functools import cache
from pathlib import Path

from every_source import TIME, model_from

import jaxrare as jr

PATHS = 600
MISSION, LONG_RUN = jr.Unreliability(TIME), jr.Unavailability()
SAMPLERS = {
    "crude chain": ("built", MISSION, "crude"),
    "fb": ("built", jr.MTTF(), "fb"),
    "sfb": ("built", MISSION, "sfb"),
    "sfbs": ("built", LONG_RUN, "sfbs"),
    "sfbp": ("built", jr.CycleFailure(), "sfbp"),
    "dsfb": ("hand_chain", jr.Downtime(TIME), "dsfb"),
    "weight window": ("hand_chain", MISSION, jr.Auto(state_limit=1)),
    "structural": ("built_net", LONG_RUN, "structural"),
    "structural with maintenance": ("maintained", jr.Downtime(TIME), "structural"),
    "modules": ("modules", jr.Unavailability(TIME), jr.Auto(state_limit=2)),
    "crude net": ("hand_net", MISSION, "crude"),
    "governor": ("hand_net", LONG_RUN, "governor"),
    "paired cycles": ("rare_net", MISSION, "auto"),
    "crude process": ("hand_process", MISSION, "crude"),
    "splitting": ("hand_process", MISSION, "splitting"),
    "crude static": ("hand_structure", None, "crude"),
    "importance": ("hand_structure", None, "importance"),
    "cut-importance": ("pair.csv", None, "cut-importance"),
    "hazard": ("pair.csv", None, "hazard"),
    "guided": ("pair.xml", None, "guided"),
    "crude static mission": ("repaired.xml", jr.Downtime(TIME), "crude"),
    "guided mission": ("repaired.xml", jr.FailureFrequency(TIME), "guided"),
    "crude demand": ("hand_demand", jr.Unserved(TIME), "crude"),
    "analytic": ("hand_demand", MISSION, "analytic"),
    "lookback": ("hand_demand", jr.Downtime(TIME), "lookback"),
    "cross-entropy": ("rare_demand", MISSION, "auto"),
}


def maintained():
    life = jr.Weibull(2, 3)
    return jr.system(jr.Component("unit", units=2, failure=life, repair=1, replace_at=1.5))


def modules():
    pumps = jr.Component("pumps", units=4, failure=0.05, repair=1)
    return jr.system(jr.parallel(pumps, jr.Component("valve", failure=1e-3)))


def rare_net():
    net = jr.ActivityNetwork({"up": 2, "out": 0}, down=lambda m: m["up"] == 0)
    net.timed("fail", jr.Weibull(2, 1e3), takes="up", gives="out", role="failure")
    net.timed("mend", jr.Uniform(0.1, 0.2), takes="out", gives="up", role="repair")
    return net


def rare_demand():
    return jr.DemandSystem([jr.Element(jr.Exponential(1e-3), jr.Uniform(0.5, 1))] * 4, [1] * 4, 1)


@cache
def model_of(source):
    if source in globals():
        return globals()[source]()
    with tempfile.TemporaryDirectory() as folder:
        return model_from(source, Path(folder))


def sampled(name, **settings):
    source, measure, method = SAMPLERS[name]
    return jr.estimate(
        model_of(source), measure, method, **{"paths": PATHS, "seed": 1, "seconds": 600} | settings
    )
