"""Does commuting matter: permutation tests, fits with and without commuters, and where infections travel."""

from pendula.spatial.comparison import LAST_VALUE, Comparison, FitComparison, compare, compare_fits
from pendula.spatial.exchange import Exchange, exchange_of
from pendula.spatial.permutation import network_test
from pendula.spatial.verdicts import NetworkTest, PlaceboTest
