"""Files to values, with a note for every repair; results to files."""

from pendula.io.assembling import assemble
from pendula.io.covariates import Covariates, read_covariates
from pendula.io.folders import digest, earlier_outputs, save_results, stamped
from pendula.io.formats.sources import Source
from pendula.io.hub_files import SUBMISSIONS, TARGET_COLUMNS
from pendula.io.hub_tasks import HubOutput, HubRound, HubTask, read_hub_round
from pendula.io.options import ROLES, Choice, Options, ReadingLog
from pendula.io.origins import read_origins
from pendula.io.output import Content, check_writable, write_files
from pendula.io.parsing.vocabulary import counted
from pendula.io.projects.aims import name_and_file, with_named_files
from pendula.io.projects.keywords import overlaid, texts
from pendula.io.projects.project_file import PROJECT_FILE, loses_lines
from pendula.io.questions import Candidate, Question
from pendula.io.reading import files_in, read_tables, request_of, stored_project
from pendula.io.regions.ages import ages_of, read_ages
from pendula.io.requests import Request
from pendula.io.results import Result
from pendula.io.surveys import Preview, Survey, survey
from pendula.io.trajectories import SUFFIXES, trajectory_files
