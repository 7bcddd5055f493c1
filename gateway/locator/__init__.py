"""The central service: stores reports, groups them into faults and serves clients."""
