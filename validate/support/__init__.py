"""What the scripts in validate/ share."""
