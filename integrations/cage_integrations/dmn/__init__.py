"""DMN 1.1 to 1.5 decision tables and literal expressions as policies."""

from cage_integrations.dmn.decisions import load

__all__ = ["load"]
