"""The published studies, each a short use of the library."""

from pendula.studies.catalog import STUDIES, study
