"""What happens only during burn-in: tempering, an adaptive scan, and leaving poor modes."""
