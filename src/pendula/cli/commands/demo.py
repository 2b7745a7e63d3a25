import pendula
from pendula.cli.command import Outcome, RunFlags, command


@command
def demo(run: RunFlags) -> Outcome:
    """The report on a synthetic county, with its tables to copy from."""
    from pendula.reports import demo_files

    return Outcome.of(pendula.report(pendula.demo_tables(), seed=run.seed), files=demo_files()).in_short()
