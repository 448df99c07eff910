"""For a test that calls routines as a kernel does."""

import numba

from countstream.kernels.linking import pipelines

compiled = numba.njit(pipeline_class=pipelines().kernel)
