"""Statistics of runs: have the chains converged, and do the draws look like the image?"""
