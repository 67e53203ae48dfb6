"""Evidence from products of forward and backward residuals."""
