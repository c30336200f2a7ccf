"""What each python-can backend needs to run as the profile says: one file for each adapter's quirks."""
