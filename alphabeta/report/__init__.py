"""Results as text for a terminal, as commands and scripts, and as an HTML page."""
