import importlib
import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text()
PROMISED = re.findall(r"^\| `([\w.]+)` \| (`.+) \|$", PAGE.partition("## What is stable")[2], re.MULTILINE)


@pytest.mark.parametrize(("module", "names"), PROMISED, ids=[module for module, _ in PROMISED])
def test_a_package_exports_the_names_that_are_promised_and_no_other(module, names):
    package = importlib.import_module(module)
    assert set(re.findall(r"`(\w+)`", names)) - {"faults"} == set(package.__all__)
    assert all(hasattr(package, name) for name in package.__all__)
