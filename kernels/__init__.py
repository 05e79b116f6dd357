"""Compiled solvers, filters and samplers: arrays in, arrays and a status out."""
