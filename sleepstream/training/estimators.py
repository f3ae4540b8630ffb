"""Fits a scikit-learn classifier, and converts it with skl2onnx."""

from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from sleepstream.scoring.stages import STAGES
from sleepstream.training.classifiers import Estimator
from sleepstream.training.export import OPSET, Fitted
from sleepstream.training.streams import Examples


def fit_estimator(settings: Estimator, examples: Examples, seed: int) -> Fitted:
    estimator = settings.build(seed).fit(*examples.rows())
    graph = convert_sklearn(
        estimator,
        name=type(settings).__name__.lower(),
        initial_types=[("features", FloatTensorType([None, examples.width]))],
        options={"zipmap": False},
        target_opset={"": OPSET, "ai.onnx.ml": 3},
    )
    return Fitted(graph, estimator.predict_proba, tuple(STAGES[i] for i in estimator.classes_))
