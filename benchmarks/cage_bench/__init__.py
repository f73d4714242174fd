"""Attack benchmarks, studies and the demo. The command line is the interface."""
