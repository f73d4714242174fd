"""What `cage lint` works out from a gate alone, with no data."""
