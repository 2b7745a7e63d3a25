"""Many runs of one model beside what was observed."""

from collections.abc import Mapping

import altair as alt
import xarray as xr

from pendula.views.charts import GREEN, INK, PINK, RED, WIDTH, Chart, inline
from pendula.views.simulation.trajectories import density_figure

_MEAN = "Mean of the runs"


def density_panels(
    densities: Mapping[str, xr.DataArray], means: Mapping[str, xr.DataArray], observed: xr.DataArray | None, what: str
) -> Chart:
    """A panel of `path_density` for each name, on one scale, with the mean and `observed[time, district]`."""
    districts = [] if observed is None else [str(name) for name in observed["district"].values]
    scale = alt.Scale(domain=[_MEAN, *districts], range=[INK, RED, GREEN, PINK][: 1 + len(districts)])
    marks = {"x": "time:Q", "y": "people:Q", "color": alt.Color("district:N", scale=scale, title=None)}
    panels = []
    for name, density in densities.items():
        mean = means[name].to_dataframe("people").reset_index().assign(district=_MEAN)
        layers = [density_figure(density, what), alt.Chart(inline(mean)).mark_line(strokeWidth=2).encode(**marks)]
        if observed is not None:
            reports = alt.Chart(inline(observed.to_dataframe("people").dropna().reset_index()))
            layers.append(reports.mark_circle(size=22, opacity=1).encode(**marks))
        panels.append(alt.layer(*layers, title=name).properties(width=WIDTH // len(densities) - 15, height=240))
    return alt.hconcat(*panels).resolve_scale(y="shared").resolve_legend(stroke="independent")
