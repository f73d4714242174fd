"""The gate file as pydantic models, and the ways to obtain one."""
