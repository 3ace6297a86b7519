"""The families that are made from no other: a density and its tails, by formula."""
