"""The tables that describe regions: populations, commuters, ages and outlines."""
