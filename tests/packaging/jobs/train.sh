python examples/learned_gate.py
