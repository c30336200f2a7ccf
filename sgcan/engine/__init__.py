"""Builds ports and routes from a profile, and runs them."""
