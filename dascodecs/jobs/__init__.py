"""Work on whole files and stores, built on the adapters and codecs."""
