"""Parts of a job on threads, helper processes or a cluster; checkpoints."""

from pendula.parallel.parts import check_cancelled, computing, head_start, map_parts, one_blas_thread, report_progress
from pendula.parallel.processes import tune_process
