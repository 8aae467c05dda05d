"""The only importer of mpi4py: counted collectives, launching and aborting."""
