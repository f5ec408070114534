"""Plots of a run, and the page that gathers them."""

from jgcut.report import plots as plots
