"""Upper bounds, each a closed form or a checked dual certificate."""
