"""Simulation studies (`study_*`) and speed benchmarks (`speed_*`). Run one with `python -m benchmarks.NAME`."""
