"""The profile: its models, and loading and saving it."""
