import math

import jaxrare as jr


@jr.model(measure=jr.Unreliability(87_600))
def storage(data: int = 10, parity: int = 4, scrub: float = 336.0) -> jr.ActivityNetwork:
    """A store of `data` + `parity` erasure-coded disks, with rebuilds, latent errors and scrubbing.

    Disks wear out, and are rebuilt one at a time. A latent error stays hidden until the next scrub, every `scrub`
    hours. Data is lost if more than `parity` disks are out, or that many while there is a latent error.
    """
    rebuilder, scrubbing = jr.Repairer(serves="first-come"), jr.ProofTest(scrub)
    life, rebuild = jr.Weibull(1.12, 460_000), jr.Lognormal(math.log(20), 0.5)
    disks = [
        jr.Component(f"disk {number}", failure=life, repair=rebuild, repairer=rebuilder)
        for number in range(1, data + parity + 1)
    ]
    sectors = jr.Component("sectors of the disks that are read", failure=data * 1e-5, test=scrubbing)
    return jr.system(jr.series(jr.k_of_n(data, *disks), jr.parallel(jr.k_of_n(data + 1, *disks), sectors)))
