"""The calibration plot: what each model said against what happened."""

from pathlib import Path

from keptword_devnet.research.backtest.report import Scores
from keptword_devnet.research.charts import drawing


def draw_calibration(scores: Scores, path: Path) -> None:
    with drawing(path, 6.4, 5) as figure:
        axes = figure.subplots()
        lowest = 1.0
        for name in ("market", "laplace", "segmented_laplace", "forecast"):
            model = scores["models"][name]
            predicted = [tenth["predicted"] for tenth in model["calibration"]]
            observed = [tenth["observed"] for tenth in model["calibration"]]
            lowest = min(lowest, *predicted, *observed)
            axes.plot(predicted, observed, "o-", markersize=4, label=name)
        axes.plot([lowest, 1], [lowest, 1], "--", color="grey", linewidth=1, label="perfect calibration")
        axes.set_title(f"{scores['orders']:,} orders, in tenths by predicted probability")
        axes.set_xlabel("Predicted probability of fulfilment")
        axes.set_ylabel("Share fulfilled")
        axes.legend(loc="lower right")
