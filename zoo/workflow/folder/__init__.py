"""The run folder: claiming, checkpoints, saving, loading and resuming."""
