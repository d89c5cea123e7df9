"""A selection of ultimates from several methods, on paid and on incurred claims."""
