"""Parts of a job on threads or a cluster; checkpoints."""

from pendula.parallel.parts import check_cancelled, computing, map_parts, one_blas_thread, report_progress
