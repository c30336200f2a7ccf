"""CAN frames, their 13-byte records, acceptance filters, bit timing and the kernel's struct."""
