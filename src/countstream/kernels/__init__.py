"""The numerical kernels, most of them compiled by numba. They work on arrays, do no I/O, and are not public."""
