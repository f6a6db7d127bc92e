"""From a corpus to a run folder: the loss, the trainer, estimators, checkpoints and TensorBoard."""
