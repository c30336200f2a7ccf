"""The files that a round-trip test can write."""
