"""A sample and the detector data → overlaps, on the bin edges or on the full grid."""
