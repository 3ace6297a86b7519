"""The methods of confidence limits, each of which serves any target."""
