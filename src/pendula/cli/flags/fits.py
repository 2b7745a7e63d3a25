"""The flags that `fit` and `likelihood` share."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from pendula.cli.flags.engines import AgeFlags, EngineFlags
from pendula.cli.flags.series import SeriesFlags
from pendula.cli.flags.shared import Away, DateFlags, Initial, Settings, SpanFlags, option, values_by_name
from pendula.cli.model_source import model_and_parameters, model_of, saved_fit

if TYPE_CHECKING:
    from pendula.inference import Specification


@dataclass(frozen=True, kw_only=True)
class FitFlags:
    """The data, and the setting in which a model meets them."""

    data: SeriesFlags
    span: SpanFlags
    engine_flags: EngineFlags
    age_flags: AgeFlags
    date_flags: DateFlags
    settings: Settings = None
    initial: Initial = None
    away: Away = 1 / 3
    time_unit: Annotated[str | None, option("UNIT", "Read the model's rates as per day, week, month or year.")] = None

    def read(self, source: str, seed: int) -> "Specification":
        from pendula.engines import Setting
        from pendula.inference import Specification

        ages = self.age_flags.read(saved_fit(source), self.data.tables.project)
        tables = self.data.read(model_of(source), ages)
        model, parameters = model_and_parameters(source, self.settings, tables.require_regions())
        return Specification(
            model=replace(model, time_unit=self.time_unit) if self.time_unit else model,
            tables=tables,
            setting=Setting(None, None, self.away, ages, self.date_flags.covariates, self.date_flags.time_zero),
            engine=self.engine_flags.engine_object(),
            since=self.span.since,
            until=self.span.until,
            parameters=parameters,
            initial=values_by_name(self.initial, "--initial", tables.require_regions()),
            seed=seed,
        )
