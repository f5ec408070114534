"""How likely the data are, given their prediction."""
