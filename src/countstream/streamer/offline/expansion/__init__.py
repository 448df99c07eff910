"""Short count expansion, for the command `expand`: estimates a site's AADT from a count of hours, days or weeks.

The factor from the count to the year comes from permanent counters, called references, whose traffic is most like the
site's. `site` is the entry point, `references` prepares the permanent counters, and `factor` estimates the factor.
"""
