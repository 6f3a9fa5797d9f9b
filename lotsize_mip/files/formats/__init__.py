"""From bytes and DataFrames to grids of cells, each with its header row found."""
