from functools import partial

import pendula
from pendula.cli.command import Outcome, RunFlags, command


@partial(command, processes=2)
def demo(run: RunFlags) -> Outcome:
    """The report on a synthetic county, with its tables to copy from."""
    from pendula.reports import demo_files
    from pendula.views import drawing

    with drawing(for_page=True):
        return Outcome.of(pendula.report(pendula.demo_tables(), seed=run.seed), files=demo_files()).in_short()
