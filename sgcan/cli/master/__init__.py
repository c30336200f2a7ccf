"""`sgcan master`, with a module for each action."""
