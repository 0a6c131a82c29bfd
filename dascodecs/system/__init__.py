"""All that differs between operating systems. No other module asks which one it runs on."""
