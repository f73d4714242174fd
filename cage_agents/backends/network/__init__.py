"""A trained network: its file, and its forward pass in numpy."""

from cage_agents.backends.network.forward import Network
from cage_agents.backends.network.inputs import Inputs
from cage_agents.backends.network.model import Model

__all__ = ["Inputs", "Model", "Network"]
