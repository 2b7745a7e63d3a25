"""The main job, from three tables to a report, and the example that it is shown on."""

from pendula.reports.example import demo_files, demo_tables
from pendula.reports.main_job import report, with_final_counts
