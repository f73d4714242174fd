"""Attack benchmarks for agents behind a gate. `Domain` is what you need to add a scenario of your own."""

from cage_bench.domain import Domain

__all__ = ["Domain"]
