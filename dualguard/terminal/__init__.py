"""What the commands share: the console, signs of progress and Ctrl-C."""
