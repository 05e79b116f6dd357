"""The engine: master, workers, scheduling and the run store. It knows no economics."""
