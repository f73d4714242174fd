"""GoRules ZEN decision graphs (JDM) as policies, evaluated as zen-engine 2.1 evaluates them."""

from cage_integrations.zen.graph import load

__all__ = ["load"]
