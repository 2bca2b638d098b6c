"""Euler angles computed at the frequencies needed, where LAL would fill a fine table.

The heavier body comes first. Units are of the total mass, but the tuned models' tables are in Hz.
"""
