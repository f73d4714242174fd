"""The domains that ship, and the loading of a user's own."""
