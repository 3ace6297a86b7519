"""From a specification to the record of a fit."""
