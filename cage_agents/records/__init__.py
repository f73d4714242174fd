"""Typed records: reading them from tool results, their scales, and their neighbourhoods."""
