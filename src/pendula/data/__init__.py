"""Validated, immutable values keyed by region id. No file formats."""

from pendula.data.ages import AgeGroups
from pendula.data.cases import Cases
from pendula.data.commuting import DEFAULT_AWAY, Commuting
from pendula.data.regions import Regions
from pendula.data.shapes import Shapes
from pendula.data.tables import Tables

__all__ = ["DEFAULT_AWAY", "AgeGroups", "Cases", "Commuting", "Regions", "Shapes", "Tables"]
