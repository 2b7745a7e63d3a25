"""Validated, immutable values keyed by region id. No file formats."""

from pendula.data.ages import AgeGroups, Band, bands_of
from pendula.data.calendar import DAYS_IN, Clock, public_holidays
from pendula.data.counts.cases import TOTAL, Cases, Period, bounded_sums
from pendula.data.counts.peaks import interpolated_peak, peak_of
from pendula.data.counts.releases import Releases
from pendula.data.counts.series import FIRST_SERIES, Series
from pendula.data.counts.statistics import describe
from pendula.data.disease import PLAUSIBLE_TIMING, THRESHOLDS, Disease
from pendula.data.geography.gravity import gravity_commuting
from pendula.data.geography.places import Pairs, Places, places_of
from pendula.data.geography.shapes import Shapes
from pendula.data.regions import Regions, mean_places
from pendula.data.subject import Subject, capitalised
from pendula.data.tables import Tables
from pendula.data.travel.commuting import DEFAULT_AWAY, MODELLED, Commuting, check_away
from pendula.data.travel.mixing import Mixing, per_head
from pendula.data.travel.mobility import Mobility
from pendula.data.values import DateLike, Floats, about, as_day, frozen_floats, kept_by_content, three_digits
