"""Loading or building a model, and solving it, does not import JAX."""

import subprocess
import sys
from pathlib import Path

SOLVING = """
from pathlib import Path
from every_source import ARGUMENTS, FILES, model_from
from inspected_trees import cabinets
from jaxrare.cli.main import main

folder = Path(sys.argv[1])

def solve(model, *measures, methods=("auto", "exact")):
    for measure in measures:
        for method in methods:
            result = jr.estimate(model, measure, method)
            assert result.converged and not result.paths and "jax" not in sys.modules, (model.name, measure, method)

timed = jr.Unreliability(2), jr.MTTF(), jr.Unavailability(), jr.Unavailability(2), jr.FailureFrequency()
for source in ["built", "hand_structure", *FILES]:
    model = model_from(source, folder)
    solve(model, *([None] if model.kind == "static" else (*timed, jr.CycleFailure())))
(folder / "units.csv").write_text("count,capacity,mttf,mttr\\n3,0.7,100,5")
(folder / "load.csv").write_text("load\\n1\\n2")
for start in ("steady", "new"):
    fleet = jr.load(folder / "units.csv", folder / "load.csv", start=start)
    solve(fleet, jr.Downtime(), jr.Unserved(), jr.FailureFrequency())
worn = jr.Component("pump", units=2, failure=jr.Weibull(2, 1000))
solve(jr.system(jr.series(worn, jr.Component("pipe", failure=1e-3, repair=1))), *timed[:4], methods=["auto"])
solve(model_from("inspected", folder), *timed, jr.AverageUnavailability(9), methods=["auto"])
(folder / "cabinets.dft").write_text(cabinets(3, 2))
solve(jr.load(folder / "cabinets.dft"), *timed, methods=["auto"])
gates = "toplevel T; T pand S C; S wsp A B; D pdep=0.5 C A;"
(folder / "spare.dft").write_text(gates + "A lambda=1; B lambda=1 dorm=0.5; C prob=0.1;")
(folder / "worn.py").write_text("import jaxrare as jr; model = jr.system(jr.Component('a', failure=jr.Gamma(2, 1)))")
for name, *flags in (
    ["pair.dft", "--measure", "mttf"],
    ["spare.dft", "--time", "1", "--json"],
    ["pair.sm", "--property", ARGUMENTS["pair.sm"]["property"]],
    ["pair.xml", "--rank"],
    ["pair.csv", "--set", "terminals=all"],
    ["worn.py", "--measure", "mttf"],
):
    assert main(["run", str(folder / name), *flags]) == 0 and "jax" not in sys.modules, name
assert main(["run", "safety"]) == 0 and "jax" not in sys.modules
"""
SAMPLING = """
parts = [jr.Component(f"u{n}", failure=1e-9 * (n + 1), repair=1) for n in range(5)]
model = jr.system(jr.k_of_n(2, *parts), repair="shared")
exact = jr.estimate(model, jr.Unreliability(3), "exact").estimate
assert "jax" not in sys.modules
result = jr.estimate(model, jr.Unreliability(3), jr.Auto(state_limit=2), rel_error=0.03, seed=1)
from accuracy import assert_close
assert result.paths and result.converged and not sys.modules["jax"].config.jax_enable_x64
assert_close(result, exact)
"""


def run(program, *arguments):
    command = [sys.executable, "-c", f"import sys, jaxrare as jr\n{program}", *arguments]
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_format_is_solved_without_it(tmp_path):
    run(SOLVING, tmp_path)


def test_auto_starts_it_in_float64_when_it_has_to_sample():
    run(SAMPLING)
