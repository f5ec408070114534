"""What real ground does to picks, and whether --field copes with it."""
