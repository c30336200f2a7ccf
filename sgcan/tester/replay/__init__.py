"""`sgcan replay`: plays one port of a recording onto a target."""
