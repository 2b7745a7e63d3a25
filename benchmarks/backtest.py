"""The longest of the commands, as `commands` measures the others."""

from benchmarks.commands import Command, german_tables, print_commands


def main() -> None:
    if tables := german_tables():
        span = ["--from=2021-03-06", "--until=2023-02-25"]
        print_commands([Command("`backtest`, 104 weeks", ["backtest", *tables, *span], 0.33)])


if __name__ == "__main__":
    main()
