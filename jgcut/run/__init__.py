"""Driving a sampler: chunks, devices and processes, checkpoints, and the run file."""
