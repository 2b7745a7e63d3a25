"""Forecasts of the next weeks, and their evaluation."""

from pendula.forecasting.evaluation.backtests import REVISIONS, Backtest, backtest, recent_skill
from pendula.forecasting.forecasts import ENGINE, Forecast, forecast, refuse_transmission_rate
from pendula.forecasting.outlook import Outlook, outlook_of
from pendula.forecasting.trend.regression import WEEKS
