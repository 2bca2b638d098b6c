"""Summary data, overlaps and the placing of edges: arrays only, no bilby and no LAL."""
