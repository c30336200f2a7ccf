"""Recordings: how trace entries become pcapng files, how the folder is kept, and how they are read."""
