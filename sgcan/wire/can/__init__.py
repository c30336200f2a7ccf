"""CAN frames, their 13-byte records, acceptance filters, BTR registers and the kernel's struct."""
