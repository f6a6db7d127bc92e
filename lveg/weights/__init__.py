"""What a rule weighs, with one file for each family; and what it weighs at one place, with one for each anchor."""
