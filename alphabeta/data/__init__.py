"""Files and synthetic sets, turned into one rank's shard."""
