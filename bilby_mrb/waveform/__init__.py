"""Parameters → modes and their twisting coefficients, at any frequencies."""
