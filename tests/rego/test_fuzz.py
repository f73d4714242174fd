from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from cage_agents.errors import GateFileError
from cage_integrations.rego.parser import parse_module
from tests.rego.fuzz import try_one


def test_a_damaged_policy_loads_soundly_or_is_refused(tmp_path):
    outcomes = {try_one(seed, tmp_path) for seed in range(100)}
    assert "loaded" in outcomes
    assert len(outcomes) > 1


@given(st.text() | st.text('{}[]()"`$\\|:=,;.-\n ax1'))
def test_any_text_parses_or_is_refused(text):
    with suppress(GateFileError):
        assert parse_module(f"package p\nx := {text}", "p.rego").package == ("p",)
