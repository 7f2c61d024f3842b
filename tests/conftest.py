import os

# Before numpy loads: test workers and agents share the cores, where idle BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
