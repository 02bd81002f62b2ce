"""Tools for those who study Keptword: the backtest, the market experiments, the simulator and the benchmark."""
