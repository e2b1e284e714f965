import jaxrare as jr
from jaxrare.errors import ModelError


@jr.model(measure=jr.Unavailability())
def pipeline(n: int = 20, k: int = 3) -> jr.ActivityNetwork:
    """A line of `n` pumping stations, down while `k` neighbours are.

    Repairs are lognormal, by one repairer who takes the lowest number first and is not pre-empted.
    """
    if not 1 <= k <= n:
        raise ModelError(f"The pipeline needs k from 1 to n, not k={k} with n={n}.")
    repairer, repair = jr.Repairer(preempts=False), jr.Lognormal(1.21, 0.8)
    stations = [
        jr.Component(f"station {number}", failure=0.001, repair=repair, priority=-number, repairer=repairer)
        for number in range(1, n + 1)
    ]
    return jr.system(jr.series(*(jr.parallel(*stations[first : first + k]) for first in range(n - k + 1))))
