from pathlib import Path

from cage_agents import Gate

EXAMPLE = Path(__file__).parents[2] / "examples" / "gate.yaml"
UNIT = {"min": 0, "max": 1}
FIELDS = {"source": {"values": ["loose", "strict"]}, "x": UNIT, "y": UNIT}


def gate_of(allow_if, fields=FIELDS, tables=None, record=None, **budget):
    """A gate with one record, and one action named "act"."""
    return Gate.from_dict(
        {
            "version": 1,
            "records": {"r": {"budget": budget, "fields": fields, **(record or {})}},
            "tables": tables or {},
            "actions": {"act": {"record": "r", "allow_if": allow_if}},
        }
    )
