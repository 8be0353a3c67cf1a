"""Least squares within limits, which knows no astronomy."""
