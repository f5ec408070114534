"""Samplers: a pure `init` and `step` over `State` and `Info`."""
