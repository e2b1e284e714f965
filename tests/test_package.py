import json
import math
import subprocess
import sys
import tomllib
from pathlib import Path

import jaxrare as jr

ROOT = Path(__file__).parents[1]


def in_new_process(code):
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT / "tests")


def test_every_package_is_installed_and_none_at_the_top_level():
    found = {
        ".".join(each.parent.relative_to(ROOT).parts) for each in (ROOT / "jaxrare").rglob("__init__.py")
    }
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == found | {"jaxrare.models"}


def test_importing_and_building_change_no_setting_and_touch_no_device():
    in_new_process(
        "import jax; before = dict(jax.config.values)\n"
        "from jaxrare import *; import jaxrare.models; jaxrare.models.large()\n"
        "from jax._src import xla_bridge\n"
        "assert before.items() <= jax.config.values.items() and not xla_bridge.backends_are_initialized()"
    )


def test_help_imports_nothing_heavy():
    in_new_process(
        "import sys; from jaxrare.cli.main import main\n"
        "try: main(['--help'])\n"
        "except SystemExit: assert not {'jax', 'numpy', 'scipy', 'matplotlib'} & set(sys.modules)"
    )


def test_a_saved_result_opens_whole():
    text = (ROOT / "tests" / "samples" / "result-0.1.0.json").read_text()
    result = jr.Estimate.from_json(text)
    assert (result.model, result.ci_high, result.warnings[0].code) == ("pair", math.inf, "no-hits")
    assert result.to_dict() == json.loads(text) | {"log_estimate": None}
