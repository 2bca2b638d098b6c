"""The best fit: a matched filter, then climbs."""
