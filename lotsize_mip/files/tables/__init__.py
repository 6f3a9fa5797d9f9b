"""From grids to typed lines: what each table is, how it joins, and what its cells mean."""
