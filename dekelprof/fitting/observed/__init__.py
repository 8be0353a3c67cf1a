"""Fits to observations: a likelihood for each kind, and one posterior for any list of them."""
