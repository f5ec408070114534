"""What a user brings, as small values that check themselves."""
