"""The model's move for a Gaussian prior, and the Laplace approximation that it keeps."""
