"""Register maps: CSV files that name a device's coils and registers."""
