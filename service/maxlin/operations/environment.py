"""The environment variables with which a process that computes is started."""

COMPUTE_ENVIRONMENT = {
    # The matrices are small, and the cores go to whole blocks of places and to other requests.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # glibc would hand each block's temporary arrays back to the kernel, and fault them in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "MALLOC_ARENA_MAX": "1",  # or each thread would keep a heap of its own
}
