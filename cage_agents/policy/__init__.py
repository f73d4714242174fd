"""One intermediate form that every policy language compiles to, and its reduction to unsafe regions."""
