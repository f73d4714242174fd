"""The exact backend: it allows if and only if no point of the neighbourhood breaks the policy."""

from cage_agents.backends.exact.backend import ExactBackend

__all__ = ["ExactBackend"]
