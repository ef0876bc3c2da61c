"""Regressions of lifelines on the data that it ships. Each raises if its solve reports failure."""

import lifelines
import pytest
from lifelines import datasets

DATA = {
    "rossi": lambda: (datasets.load_rossi(), "week", "arrest"),
    "regression": lambda: (datasets.load_regression_dataset(), "T", "E"),
    "larynx": lambda: (datasets.load_larynx(), "time", "death"),
    "lung": lambda: (datasets.load_lung().dropna().drop(columns="inst"), "time", "status"),
}
MODELS = {
    "weibull": lifelines.WeibullAFTFitter,
    "lognormal": lifelines.LogNormalAFTFitter,
    "loglogistic": lifelines.LogLogisticAFTFitter,
    "lasso": lambda: lifelines.WeibullAFTFitter(penalizer=0.05, l1_ratio=1.0),
    "gamma": lambda: lifelines.GeneralizedGammaRegressionFitter(penalizer=0.01),
    "spline": lambda: lifelines.CoxPHFitter(
        baseline_estimation_method="spline", n_baseline_knots=3
    ),
}


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("model", MODELS)
def test_fit(model, data):
    assert MODELS[model]().fit(*DATA[data]()).params_.notna().all()
