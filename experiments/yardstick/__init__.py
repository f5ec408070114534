"""Scoring a sampler against answers that are known by other means."""
