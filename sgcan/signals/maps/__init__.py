"""Register maps: sheets that name a device's coils and registers, in our form or in a vendor's."""
