"""Overlaps → ln L, and back to the marginalized parameters."""
