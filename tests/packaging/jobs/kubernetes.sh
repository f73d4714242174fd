python examples/kubernetes/stale_tier.py | grep "Replicas stored: 2"
