"""From columns and formulas to checked rows and design matrices. Private."""
