"""Files and folders over a link with no way back. docs/one-way.md has the format."""
