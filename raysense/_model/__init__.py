"""The small frozen values in which the site wing and the sensing wing meet."""
