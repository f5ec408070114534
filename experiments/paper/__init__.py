"""The figures and the table of Zahner et al. (2016), from jgcut's own runs."""
