"""The workarounds that python-can's backends need to run as the profile says, one file for each adapter."""
