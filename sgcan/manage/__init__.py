"""Running a site: reload, the control socket, the web console, AT commands and search."""
