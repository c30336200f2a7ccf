"""The USR-CANET200's search and AT commands (its manual, section 5.3)."""
