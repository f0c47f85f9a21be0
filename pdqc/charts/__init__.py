"""Control charts, all on one engine."""

from pdqc.charts.acceptance import AcceptanceChart
from pdqc.charts.arima import ArimaChart
from pdqc.charts.attributes import CChart, NpChart, PChart, UChart
from pdqc.charts.correlated.mean import CorrelatedMeanChart
from pdqc.charts.correlated.t2 import CorrelatedT2Chart
from pdqc.charts.cusum import CusumChart
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.loading import load
from pdqc.charts.multivariate.generalized_variance import GeneralizedVarianceChart
from pdqc.charts.multivariate.mewma import MewmaChart
from pdqc.charts.multivariate.t2 import T2Chart
from pdqc.charts.rare_events import GChart, TChart
from pdqc.charts.regression import RegressionChart
from pdqc.charts.shewhart import IndividualsChart, XbarChart
from pdqc.charts.smoothed import EwmaChart, MovingAverageChart
from pdqc.charts.toolwear import ToolwearChart

__all__ = [
    "AcceptanceChart",
    "ArimaChart",
    "CChart",
    "ChartResults",
    "CorrelatedMeanChart",
    "CorrelatedT2Chart",
    "CusumChart",
    "EwmaChart",
    "GChart",
    "GeneralizedVarianceChart",
    "IndividualsChart",
    "MewmaChart",
    "MovingAverageChart",
    "NpChart",
    "PChart",
    "RegressionChart",
    "T2Chart",
    "TChart",
    "ToolwearChart",
    "UChart",
    "XbarChart",
    "load",
]
