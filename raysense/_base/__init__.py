"""What every layer needs: errors and warnings, size limits, and the garbage collector's pace."""
