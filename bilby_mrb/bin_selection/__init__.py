"""Test points, the error measured at them, and the selectors of the bin edges."""
