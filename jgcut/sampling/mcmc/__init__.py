"""The model's move for a proposal: one Metropolis step, multiple tries, or rounds."""
