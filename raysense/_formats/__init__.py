"""The model's values as files and tables, checked as they are read. See docs/formats.md."""
