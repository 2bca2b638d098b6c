"""Set-up: the fiducial point, the test points, and the choice of scheme and bins."""
