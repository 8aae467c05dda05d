"""One reader for each format of data file, and what the readers share. Each rank reads its own part of a file."""
