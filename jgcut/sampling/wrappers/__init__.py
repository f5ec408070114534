"""What can be put around a move without the move knowing."""
