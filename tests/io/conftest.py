import pytest
from support.tables import read as read

from pendula.cli.wording import as_flag
from pendula.errors import worded


@pytest.fixture(autouse=True)
def as_the_command_line_words_it():
    with worded(as_flag):
        yield
