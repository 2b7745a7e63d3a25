"""Does commuting matter: the permutation test, and fits with and without commuters."""

from pendula.spatial.comparison import LAST_VALUE, Comparison, FitComparison, compare, compare_fits
from pendula.spatial.permutation import NetworkTest, network_test
