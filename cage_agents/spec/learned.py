"""The keys of an action that belong to learned gates."""

from cage_agents.spec.base import Name, Spec


class LearnedOptions(Spec):
    model: Name | None = None
    """A trained gate's file, relative to the gate file."""
    scorer: Name | None = None
    """The name of a black-box scorer, given to Gate.from_file(scorers=...)."""
