"""Objects and spots in a batch: files for each image, and tables and a page for them all."""
