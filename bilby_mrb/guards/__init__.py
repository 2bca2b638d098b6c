"""Refusing what the modes cannot serve, before it gives a wrong number."""
