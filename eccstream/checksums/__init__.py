"""Lists of checksums that other programs wrote, so that protecting does not seal old rot in."""
