"""Kubernetes: plan a create, a patch or a scale, and apply it only if the resulting workload is certified."""

from pathlib import Path

from cage_integrations.kubernetes.tools import kubernetes_tools

GATE_FILE = Path(__file__).with_name("gate.yaml")

__all__ = ["GATE_FILE", "kubernetes_tools"]
