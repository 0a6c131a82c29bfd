"""The compiled core: the frame and every method that reads or writes its payload."""
