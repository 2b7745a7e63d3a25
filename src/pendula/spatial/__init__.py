"""Does commuting matter: the permutation test, and fits with and without commuters."""

from pendula.spatial.comparison import LAST_VALUE, Comparison, compare, comparison_of
from pendula.spatial.permutation import NetworkTest, network_test
