"""Paths through a site. The only code that imports Sionna, Mitsuba or Dr.Jit, and only on use."""
