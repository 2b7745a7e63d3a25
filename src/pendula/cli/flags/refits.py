"""The flags with which a backtest fits a model at each origin."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.shared import DateFlags, Initial, option
from pendula.cli.flags.unknowns import FreeFlags
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula import Free, Model


@dataclass(frozen=True, kw_only=True)
class RefitFlags:
    window: Annotated[int | None, option("DAYS", "Each fit's span. Default: 56, or all if a start is given.")] = None
    unknowns: FreeFlags
    method: Annotated[str | None, option("NAME", "As in fit. Default: least-squares.")] = None
    loss: Annotated[str | None, option("NAME", "As in fit. Default: negbin.")] = None
    max_steps: Annotated[int | None, option("N", "Each fit gives up after so many.", least=1)] = None
    initial: Initial = None
    date_flags: DateFlags
    engine_flags: EngineFlags
    age_flags: AgeFlags

    def frees(self, model: "Model | None") -> "list[Free] | None":
        if model is None and self.unknowns != FreeFlags():
            raise InputError("--free and its like say what to fit at each origin. Give --model too.")
        return None if model is None else self.unknowns.read(model)
