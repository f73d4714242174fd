"""Ways of certifying a neighbourhood, behind one small protocol."""
