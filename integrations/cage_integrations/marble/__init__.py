"""Marble: submit a transaction for a decision only if it is certified, and read the decision back."""

from pathlib import Path

from cage_integrations.marble.tools import marble_tools

GATE_FILE = Path(__file__).with_name("gate.yaml")

__all__ = ["GATE_FILE", "marble_tools"]
