import json

import pytest


@pytest.fixture
def gate_file(tmp_path):
    """Write a gate with one record, and one action named "act"."""

    def write(action, fields, *, record=None, **sections):
        spec = {
            "version": 1,
            "records": {"r": {"tools": ["read"], "fields": fields, **(record or {})}},
            "actions": {
                "act": {"record": "r", **({"allow_if": action} if isinstance(action, str) else action)}
            },
        }
        path = tmp_path / "gate.yaml"
        path.write_text(json.dumps(spec | sections, indent=1))
        return path

    return write
