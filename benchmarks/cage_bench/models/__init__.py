"""Talking to model servers: clients, retries, the reply cache, and the reading of what comes back."""
