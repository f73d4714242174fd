"""The defences under test. Each one wraps the same tools, in the same graph."""
