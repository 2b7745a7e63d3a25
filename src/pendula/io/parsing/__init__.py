"""Grids of cells to tables of dates, numbers and labels."""
