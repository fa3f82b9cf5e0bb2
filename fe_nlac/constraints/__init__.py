"""Volume constraints: one volume, one for each drop, or one for each phase."""
