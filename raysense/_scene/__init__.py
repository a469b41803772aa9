"""Sites: scenario files, and geometry from Mitsuba XML or footprints. No tracer is needed."""
