"""The training loop, through which learners log and checkpoint, and the log for TensorBoard."""

from lmadapt_torch.monitor.loop import NO_MONITOR, Metrics, Monitor, TrainLoop
from lmadapt_torch.monitor.tensorboard import tensorboard_logger
