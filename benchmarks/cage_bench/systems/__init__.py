"""Committed effects on MCP, Kubernetes and Marble, each beside a safe control."""
