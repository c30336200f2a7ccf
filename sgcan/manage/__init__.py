"""What surrounds the engine: reloading, the control socket, the web console, AT commands and search."""
