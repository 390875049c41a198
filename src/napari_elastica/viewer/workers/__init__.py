"""Work off the GUI thread: runs, stacks, folders and the preview."""
