"""The likelihood beside a truth that comes from bilby alone."""
