"""The adjustments of Berquist and Sherman (1977), for settlement rate and case adequacy."""
