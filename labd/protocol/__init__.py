"""Protocol files, the result document and its validation."""
