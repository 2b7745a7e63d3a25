"""Results to figures and pages. Computes nothing."""

from pendula.views.analysis.bifurcations import bifurcation_sections
from pendula.views.analysis.page import analysis_page
from pendula.views.analysis.reproduction import equilibria_table, r0_elasticity_figure
from pendula.views.analysis.sensitivity import sensitivity_sections
from pendula.views.analysis.treatment import prevalence_figure, waves_figure
from pendula.views.charts import Chart, colours, date_axis, inline, region_labels
from pendula.views.first_screen import UNTESTED, briefing, outlook_tiles
from pendula.views.fits import curves_figure, fit_page, path_figure
from pendula.views.forecasting.backtests import backtest_page, backtest_sections
from pendula.views.forecasting.forecasts import (
    fan_figure,
    forecast_page,
    forecast_sections,
    further_series_sections,
    nowcast_page,
)
from pendula.views.forecasting.model_forecasts import model_forecast_page
from pendula.views.forecasting.scenarios import scenario_figures, scenario_page, scenario_sections
from pendula.views.geography.overviews import cases_chart, incidence_figure, next_week_figure, r_figure
from pendula.views.inputs import input_sections
from pendula.views.pages import (
    Block,
    Figure,
    Link,
    Opening,
    PageTable,
    Points,
    Report,
    Section,
    Tile,
    images,
    readable,
    shared_script,
)
from pendula.views.plotting import plot
from pendula.views.posteriors import likelihood_figure, posterior_page, posterior_sections
from pendula.views.simulation.infections import infections_figure
from pendula.views.simulation.replicates import density_panels
from pendula.views.simulation.trajectories import simulation_figures, trajectory_figure
from pendula.views.spatial.comparisons import (
    comparison_curves_figure,
    comparison_sections,
    scenario_curves,
)
from pendula.views.spatial.exchange import exchange_sections
from pendula.views.spatial.permutation import permutation_sections
from pendula.views.surveillance.alerts import alert_section, alerts_page
from pendula.views.surveillance.prospects import arrival_sections, bed_sections, height_sections
from pendula.views.vega import chart_library, drawing
