"""The largest inputs that Pendula takes. Each is checked before memory is set aside for it."""

from dataclasses import dataclass

from pendula.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    way_out: str

    def check(self, amount: float, place: str = "") -> None:
        if amount > self.most:
            prefix = f"{place}: " if place else ""
            raise InputError(
                f"{prefix}{amount:,.0f} {self.unit} is more than the limit of {self.most:,}. {self.way_out}"
            )


FILE_BYTES = Limit(2**30, "bytes", "Split the file, or keep only the columns and dates that you need.")
UNPACKED_BYTES = Limit(2 * 2**30, "unpacked bytes", "Unpack the file and keep only the part that you need.")
ARCHIVE_FILES = Limit(2_000, "files in one archive", "Unpack it and give the file or the folder that you need.")
LINES = Limit(50_000_000, "lines", "Keep only the rows that you need.")
TABLE_CELLS = Limit(250_000_000, "cells (rows × columns)", "Keep only the rows and columns that you need.")
EMPTY_CELLS = Limit(20_000_000, "empty cells", "Delete the stray cells far from the table, or save it as CSV.")
REGIONS = Limit(100_000, "regions", "Merge small regions into larger ones.")
RING_POINTS = Limit(10_000_000, "points in one outline", "Simplify the outlines.")
DATES = Limit(40_000, "dates", "Look for a mistyped year, or cut the span.")
CASE_CELLS = Limit(200_000_000, "values (dates × regions)", "Cut the span or merge regions.")
WEEKS_AHEAD = 26
"""How far forecasts reach, and the random walks of a fit go on."""
TIMES = Limit(1_000_000, "time points", "Simulate a shorter span.")
STEPS = Limit(10_000_000, "steps of a fixed length", "Take longer steps, or simulate a shorter span.")
AGE_GROUPS = Limit(500, "age groups", "Merge them into wider bands.")
LAYERS = Limit(12, "layers of contacts", "Add some of them up.")
RUNS = Limit(1_000_000, "runs", "Ask for fewer runs.")
AGENTS = Limit(200_000_000, "agents", "Use the stochastic engine for a population of this size.")
RESULT_VALUES = Limit(
    1_000_000_000,
    "values in the result",
    "Ask for fewer runs, days or compartments, or keep quantiles only.",
)
MODEL_BYTES = Limit(1_000_000, "bytes", "A model file holds only compartments, parameters and flows.")
COMPARTMENTS = Limit(200, "compartments", "Use regions and age groups for the divisions of a population.")
PARAMETERS = Limit(500, "parameters", "One parameter can have a value for each region and age group.")
DERIVED = Limit(500, "derived values", "Write some of them into the expressions that use them.")
FLOWS = Limit(500, "flows", "Use regions and age groups for the divisions of a population.")
STRATA = Limit(500, "combinations of levels", "Use regions and age groups for the divisions of a population.")
STAGES = Limit(1_500, "stages of timed flows", "Give the flows fewer `stages`.")
EXPRESSION_LENGTH = Limit(4_000, "characters in one expression", "Simplify the expression.")
EXPRESSION_TERMS = Limit(4_000, "terms once derived values are written out", "Simplify the expression.")
EXPRESSION_DEPTH = Limit(64, "levels of nesting", "Simplify the expression.")
STARTS = Limit(10_000, "starts", "Ask for fewer.")
UNKNOWNS = Limit(6_000, "values to fit", "Fit fewer values by region or over time, or merge regions.")
DERIVATIVES = Limit(300_000_000, "derivatives", "Fit a shorter span, or fewer values by region or over time.")
PARTICLE_VALUES = Limit(200_000_000, "values in the particles", "Ask for fewer particles, or merge regions.")
SAMPLED = Limit(60, "values in a posterior", "Fit fewer by region or over time, or use the method least-squares.")
