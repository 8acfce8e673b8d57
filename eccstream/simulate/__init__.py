"""What `eccstream simulate` runs. The command is the interface; these modules are internal."""
