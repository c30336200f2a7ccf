"""The files that a test can write."""
