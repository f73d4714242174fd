"""Let an agent act only when its policy holds for every record that a tool result could stand for."""

from cage_agents.decision import Decision
from cage_agents.errors import CageError, GateFileError, UnsupportedPolicyError
from cage_agents.gate import Gate

__all__ = ["CageError", "Decision", "Gate", "GateFileError", "UnsupportedPolicyError"]
