"""CAGE-RS: randomised smoothing of any scorer."""

from cage_agents.backends.smoothing.backend import SmoothingBackend

__all__ = ["SmoothingBackend"]
