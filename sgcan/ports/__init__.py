"""Links that open, reconnect, queue and pace. None knows a conversion rule."""
