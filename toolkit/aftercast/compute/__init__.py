"""How array work runs: compiled kernels, blocks of places, threads and keyed random draws."""
