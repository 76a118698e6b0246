"""All that makes one train wait for another, learned from records, and who held whom."""
