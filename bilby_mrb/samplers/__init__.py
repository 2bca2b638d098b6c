"""Samplers that bilby has no plugin for. They serve any likelihood."""
