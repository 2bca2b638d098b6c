"""Euler angles computed at the frequencies needed, where LAL would fill a fine table.

Everything here is in units of the total mass, with the heavier body first.
"""
