"""From a table to unchecked stays and bills."""
