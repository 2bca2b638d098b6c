"""After a run: validation, reweighting and plots."""
