"""How each process that works is set up, be it the command's own or an actor."""

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")}  # one worker is one core
# Importing numba makes a few hundred thousand lasting objects, which Python's default of 700 searches again and again.
OBJECTS_BETWEEN_COLLECTIONS = 50_000
