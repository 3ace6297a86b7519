"""The families that are made from others, as a cure model is from that of the uncured."""
