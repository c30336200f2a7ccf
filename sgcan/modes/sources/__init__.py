"""The machines that keep the signals of a source up to date."""
