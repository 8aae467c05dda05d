"""Machine files from measurements: on this host, or from benchmark logs."""
