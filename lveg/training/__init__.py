"""From a corpus to a run folder: estimators, workers, checkpoints and TensorBoard."""
